// Which node to ask, and when.

import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

import { HASH, isObject } from "./encoding.js";
import { UnavailableError } from "./errors.js";
import { Node, NodeError, type Parameters } from "./node.js";
import type { ClientOptions } from "./options.js";

const MAX_PATIENCE_MS = 5_000;
const FIRST_REST_MS = 50;
const LONGEST_REST_MS = 2_000;

/** Stays with one node until it fails. */
export class Nodes {
  readonly timeoutMs: number;
  genesisHash: string | undefined;
  isClosed = false;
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
    this.genesisHash = genesisHash === undefined ? undefined : HASH(genesisHash, "genesisHash", []);
    this.#order = urls.map((url) => new Node(url, headers, ca));
  }

  close(): void {
    this.isClosed = true;
    for (const node of this.#order) node.close();
  }

  soonest(): Node {
    const now = performance.now();
    return this.#order.reduce((best, node) => (Math.max(node.restsUntil, now) < best.restsUntil ? node : best));
  }

  passOver(node: Node, restMs = 0): void {
    node.restsUntil = Math.max(node.restsUntil, performance.now() + restMs);
    this.#order = [...this.#order.filter((other) => other !== node), node];
  }

  /** A node of another ledger would call a good transaction wrongly signed, or a paid one unknown. */
  async check(node: Node, timeoutMs: number): Promise<void> {
    if (node.isChecked) return;
    const status = await node.call("/v1/status", {}, timeoutMs);
    const theirs = isObject(status) && typeof status.genesis_hash === "string" ? status.genesis_hash : undefined;
    this.genesisHash ??= theirs;
    if (theirs === undefined || theirs !== this.genesisHash) {
      throw new NodeError(node, `its genesis hash is ${theirs}, not ${this.genesisHash}`);
    }
    node.isChecked = true;
  }

  async get(path: string, parameters: Parameters): Promise<unknown> {
    const attempts = new Attempts(this);
    for await (const node of attempts) {
      try {
        return await node.call(path, parameters, attempts.timeoutMs);
      } catch (error) {
        attempts.failed(node, error);
      }
    }
    throw attempts.unavailable();
  }
}

/** Yields a node to try, again and again, until the client's timeout has passed. */
export class Attempts {
  readonly #nodes: Nodes;
  readonly #spanMs: number;
  readonly #signal: AbortSignal | undefined;
  readonly #causes = new Map<Node, string>();
  #patienceMs: number;
  #deadline = 0;

  constructor(nodes: Nodes, { isBrief, signal }: { isBrief?: boolean; signal?: AbortSignal } = {}) {
    this.#nodes = nodes;
    this.#signal = signal;
    this.#patienceMs = Math.min(MAX_PATIENCE_MS, nodes.timeoutMs / 3);
    this.#spanMs = isBrief ? this.#patienceMs : nodes.timeoutMs;
    this.renew();
  }

  renew(): void {
    this.#deadline = performance.now() + this.#spanMs;
  }

  /** For one request, so that a node that hangs leaves time for the next. */
  get timeoutMs(): number {
    return Math.max(1, Math.min(this.#patienceMs, this.#deadline - performance.now()));
  }

  /** How long a node may hold back its answer. */
  get waitMs(): number {
    return Math.ceil(this.timeoutMs * 0.4);
  }

  get isStopped(): boolean {
    return this.#nodes.isClosed || this.#signal?.aborted === true;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Node> {
    while (!this.isStopped && performance.now() < this.#deadline) {
      const node = this.#nodes.soonest();
      const now = performance.now();
      if (node.restsUntil > now) {
        await sleep(Math.min(node.restsUntil - now, this.#deadline - now, LONGEST_REST_MS));
        continue;
      }
      try {
        await this.#nodes.check(node, this.timeoutMs);
      } catch (error) {
        this.failed(node, error);
        continue;
      }
      yield node;
    }
  }

  /** Throws again whatever is not the node's failure to answer. */
  failed(node: Node, error: unknown): void {
    if (!(error instanceof NodeError)) throw error;
    if (error.wasSlow) this.#patienceMs *= 2;
    const backoffMs = Math.min(LONGEST_REST_MS, FIRST_REST_MS * 2 ** node.failures++);
    // An attempt that the deadline has cut short says less than an earlier one.
    if (!this.#causes.has(node) || !error.wasSlow) this.#causes.set(node, error.message);
    this.#nodes.passOver(node, Math.max(error.restMs, backoffMs));
  }

  unavailable(): UnavailableError {
    if (this.#nodes.isClosed) return new UnavailableError("the client is closed");
    const causes = [...this.#causes.values()].join("; ") || "every node is left to rest after an earlier failure";
    return new UnavailableError(`no answer in ${this.#nodes.timeoutMs} ms: ${causes}`);
  }
}
