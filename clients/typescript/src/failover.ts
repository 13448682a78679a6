// Failover, retries and backoff: which node to ask next, and when to give up.

import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

import { BatchLimit } from "./batching.js";
import { HASH, isObject } from "./encoding.js";
import { type PaxledgerError, RefusedError, UnavailableError } from "./errors.js";
import { isFromNode, Node, NodeError, type Parameters } from "./node.js";
import type { ClientOptions } from "./options.js";

const FIRST_REQUEST_TIMEOUT_MS = 5_000;
const MIN_BACKOFF_MS = 50;
const MAX_BACKOFF_MS = 2_000;

/** Asks one node. The signal says that the answer is no longer wanted. */
export type Ask<Answer> = (node: Node, timeoutMs: number, signal?: AbortSignal) => Promise<Answer>;

export const genesisHashOf: Ask<string> = async (node, timeoutMs, signal) => {
  const status = await node.call("/v1/status", {}, timeoutMs, { signal });
  const theirs = isObject(status) ? status.genesis_hash : undefined;
  if (typeof theirs === "string" && /^[0-9a-f]{64}$/.test(theirs)) return theirs;
  throw new NodeError(node, "its status has no genesis hash");
};

function heightOf(answer: unknown): number {
  return isObject(answer) && typeof answer.height === "number" ? answer.height : 0;
}

function countOf(value: string | undefined, values: string[]): number {
  return values.filter((each) => each === value).length;
}

/** A client's nodes, in order of preference. Calls stay with the first until it is demoted. */
export class NodePool {
  readonly timeoutMs: number;
  readonly all: readonly Node[];
  isClosed = false;
  #genesisHash: string | undefined;
  #order: Node[];

  constructor(urls: string[], { token, caFile, genesisHash, timeoutMs = 30_000 }: ClientOptions) {
    if (!urls.length) throw new RangeError("give the URL of at least one node");
    if (!Number.isFinite(timeoutMs) || timeoutMs <= 0) {
      throw new RangeError(`timeoutMs must be a number above zero, not ${timeoutMs}`);
    }
    const headers: Record<string, string> = { "Content-Type": "application/json" };
    if (token !== undefined) {
      if (!/^[A-Za-z0-9._~+/=-]+$/.test(token)) {
        throw new RangeError("a token has only letters, digits and signs of -._~+/=");
      }
      headers.Authorization = `Bearer ${token}`;
    }
    const ca = caFile === undefined ? undefined : readFileSync(caFile);
    this.timeoutMs = timeoutMs;
    this.#genesisHash = genesisHash === undefined ? undefined : HASH(genesisHash, "genesisHash", []);
    this.all = this.#order = [...new Set(urls)].map((url) => new Node(url, headers, ca));
  }

  close(): void {
    this.isClosed = true;
    for (const node of this.#order) node.close();
  }

  nextAvailable(but: ReadonlySet<Node>): Node {
    const now = performance.now();
    return this.#order
      .filter((node) => !but.has(node))
      .reduce((best, node) => (Math.max(node.retryAt, now) < best.retryAt ? node : best));
  }

  demote(node: Node, retryAfterMs = 0): void {
    node.retryAt = Math.max(node.retryAt, performance.now() + retryAfterMs);
    this.#order = [...this.#order.filter((other) => other !== node), node];
  }

  isMajority(count: number): boolean {
    return 2 * count > this.all.length;
  }

  /** The one that was given, or else the one that most nodes report. */
  async genesisHash(): Promise<string> {
    if (this.#genesisHash !== undefined) return this.#genesisHash;
    const reports = await this.poll(genesisHashOf, (hashes) => this.isMajority(countOf(hashes.at(-1), hashes)));
    const hashes = [...reports.values()];
    const [first = "", second] = [...new Set(hashes)].sort((a, b) => countOf(b, hashes) - countOf(a, hashes));
    if (countOf(first, hashes) === countOf(second, hashes)) {
      const listed = [...reports].map(([node, theirs]) => `${node.url} has ${theirs}`).join("; ");
      throw new UnavailableError(`the nodes disagree on the genesis hash, so give it: ${listed}`);
    }
    this.#genesisHash ??= first;
    for (const [node, theirs] of reports) node.isGenesisChecked = theirs === this.#genesisHash;
    return this.#genesisHash;
  }

  /** A node of another ledger would call a good transaction wrongly signed, or a paid one unknown. */
  async checkGenesis(node: Node, timeoutMs: number, signal?: AbortSignal): Promise<void> {
    if (node.isGenesisChecked) return;
    const theirs = await genesisHashOf(node, timeoutMs, signal);
    if (theirs !== this.#genesisHash) {
      throw new NodeError(node, `its genesis hash is ${theirs}, not ${this.#genesisHash}`);
    }
    node.isGenesisChecked = true;
  }

  /** Asks every node at once, and yields what comes in time. Requests that are left over are ended. */
  async *askAll<Answer>(ask: Ask<Answer>, timeoutMs: number) {
    type Reply = { node: Node; answer: Answer } | { node: Node; error: unknown };
    const limit = new AbortController();
    const timer = setTimeout(() => limit.abort(), timeoutMs);
    const reply = (node: Node): Promise<Reply> =>
      ask(node, timeoutMs, limit.signal).then(
        (answer) => ({ node, answer }),
        (error: unknown) => ({ node, error }),
      );
    const asked = new Map(this.all.map((node) => [node, reply(node)]));
    try {
      while (asked.size) {
        const first = await Promise.race(asked.values());
        if ("error" in first && !isFromNode(first.error)) throw first.error;
        asked.delete(first.node);
        yield first;
      }
    } finally {
      clearTimeout(timer);
      limit.abort();
    }
  }

  /** The answers of all nodes that give one, or of the first that are enough. There is at least one. */
  async poll<Answer>(ask: Ask<Answer>, isEnough: (answers: Answer[]) => boolean): Promise<Map<Node, Answer>> {
    const retry = new RetryLoop(this);
    const answers = new Map<Node, Answer>();
    while (await retry.nextUncheckedNode()) {
      for await (const reply of this.askAll(ask, retry.timeoutMs)) {
        if ("error" in reply) retry.failed(reply.node, reply.error);
        else if (isEnough([...answers.set(reply.node, reply.answer).values()])) break;
      }
      if (answers.size) return answers;
    }
    throw retry.error();
  }

  /** The first answer that is not stale, or else the highest. After a refusal, the others are asked. */
  async first<Answer>(ask: (node: Node, retry: RetryLoop) => Promise<Answer>): Promise<Answer> {
    const retry = new RetryLoop(this);
    let highest: Answer | undefined;
    for await (const node of retry) {
      try {
        const answer = await ask(node, retry);
        if (!isObject(answer) || answer.stale !== true) {
          node.failures = 0;
          return answer;
        }
        if (highest === undefined || heightOf(answer) > heightOf(highest)) highest = answer;
        retry.exclude(node);
      } catch (error) {
        retry.failed(node, error);
      }
    }
    if (highest === undefined) throw retry.error();
    return highest;
  }

  async get(path: string, parameters: Parameters): Promise<unknown> {
    return this.first((node, retry) => node.call(path, parameters, retry.timeoutMs));
  }
}

/**
 * The attempts of one call. It yields a node for each, until the client's timeout has passed.
 *
 * A node whose answer would not change, such as one that refuses, is excluded. After the first exclusion the loop
 * ends as soon as each other node has been tried, or with `isPersistent` when all are excluded.
 * With `isBestEffort` the whole loop gets only the time of one request.
 */
export class RetryLoop {
  readonly batch = new BatchLimit();
  readonly #nodes: NodePool;
  readonly #callTimeoutMs: number;
  readonly #isPersistent: boolean;
  readonly #signal: AbortSignal | undefined;
  readonly #causes = new Map<Node, string>();
  readonly #excluded = new Set<Node>();
  readonly #refusals: RefusedError[] = [];
  #requestTimeoutMs: number;
  #deadline = 0;
  #attemptDeadline = Infinity;

  constructor(nodes: NodePool, options: { isBestEffort?: boolean; isPersistent?: boolean; signal?: AbortSignal } = {}) {
    this.#nodes = nodes;
    this.#signal = options.signal;
    this.#isPersistent = options.isPersistent === true;
    this.#requestTimeoutMs = Math.min(FIRST_REQUEST_TIMEOUT_MS, nodes.timeoutMs / 3);
    this.#callTimeoutMs = options.isBestEffort ? this.#requestTimeoutMs : nodes.timeoutMs;
    this.resetDeadline();
  }

  resetDeadline(): void {
    this.#deadline = performance.now() + this.#callTimeoutMs;
  }

  /** For one request, so that a node that hangs leaves time for the next. */
  get timeoutMs(): number {
    return Math.max(
      1,
      Math.min(this.#requestTimeoutMs, Math.min(this.#deadline, this.#attemptDeadline) - performance.now()),
    );
  }

  /** How long a node may hold a request open while it waits for an outcome. */
  get waitMs(): number {
    return Math.ceil(this.timeoutMs * 0.4);
  }

  get isStopped(): boolean {
    return this.#nodes.isClosed || this.#signal?.aborted === true;
  }

  /** The next node, as iterating gives it, but with no check of its ledger. */
  async nextUncheckedNode(): Promise<Node | undefined> {
    while (!this.isStopped && performance.now() < this.#deadline && !this.#isExhausted()) {
      const node = this.#nodes.nextAvailable(this.#excluded);
      const now = performance.now();
      if (node.retryAt <= now) {
        // An attempt may take several requests, and a node that is slow at each must not use up the call.
        this.#attemptDeadline = now + 2 * this.#requestTimeoutMs;
        return node;
      }
      await sleep(Math.min(node.retryAt - now, this.#deadline - now, MAX_BACKOFF_MS));
    }
    return undefined;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Node> {
    if (!this.isStopped) await this.#nodes.genesisHash();
    for (let node; (node = await this.nextUncheckedNode());) {
      try {
        await this.#nodes.checkGenesis(node, this.timeoutMs);
      } catch (error) {
        this.failed(node, error);
        continue;
      }
      yield node;
    }
  }

  #isExhausted(): boolean {
    const others = this.#nodes.all.filter((node) => !this.#excluded.has(node));
    if (this.#isPersistent || !this.#excluded.size) return !others.length;
    const soon = performance.now() + this.#requestTimeoutMs;
    return others.every((node) => this.#causes.has(node) || node.retryAt > soon);
  }

  /** Notes a node's refusal, or its failure to answer. Anything else is thrown again. */
  failed(node: Node, error: unknown): void {
    if (!isFromNode(error)) throw error;
    if (error instanceof RefusedError) {
      this.#refusals.push(error);
      return this.exclude(node);
    }
    if (error.timedOut) {
      this.#requestTimeoutMs *= 2;
      this.batch.shrink();
    }
    const backoffMs = Math.min(MAX_BACKOFF_MS, MIN_BACKOFF_MS * 2 ** node.failures++);
    // A timeout may only mean that the deadline was near, so an earlier cause is the better one to report.
    if (!this.#causes.has(node) || !error.timedOut) this.#causes.set(node, error.message);
    this.#nodes.demote(node, Math.max(error.retryAfterMs, backoffMs));
  }

  exclude(node: Node): void {
    this.#excluded.add(node);
    this.#nodes.demote(node);
  }

  /** What the call throws when it gives up: the commonest refusal, or else an UnavailableError. */
  error(): PaxledgerError {
    if (this.#nodes.isClosed) return new UnavailableError("the client is closed");
    const reasons = this.#refusals.map(({ reason }) => reason);
    const [commonest] = [...this.#refusals].sort((a, b) => countOf(b.reason, reasons) - countOf(a.reason, reasons));
    const causes = [...this.#causes.values()].join("; ") || "every node is in backoff after an earlier failure";
    return commonest ?? new UnavailableError(`no answer in ${this.#nodes.timeoutMs} ms: ${causes}`);
  }
}
