// Submits signed transactions, and retries with the same bytes until each has an outcome.
//
// This module makes the requests. What an answer or a proof means is decided in tracking.ts.

import { isObject } from "./encoding.js";
import { PrunedError, RefusedError } from "./errors.js";
import { errorIn, type Node, NodeError } from "./node.js";
import { RetryLoop, type NodePool } from "./failover.js";
import type { Claims, ProofFetcher } from "./proof-fetcher.js";
import type { SignedTransaction } from "./signing.js";
import { isReceipt, isRefusedEverywhere, repeatsAReference, type Result, type TrackedTransaction } from "./tracking.js";
import type { Receipt, Wait } from "./types.js";

/** The Retry-After that a busy node gives. An item of a batch has no headers to carry it. */
const BUSY_BACKOFF_MS = 1_000;
const NONCE_IS_USED: unknown[] = ["succeeded", "failed", "superseded"];

function transactionsOf(items: TrackedTransaction[]): SignedTransaction[] {
  return items.map(({ transaction }) => transaction);
}

async function post(node: Node, retry: RetryLoop, transactions: SignedTransaction[], wait: Wait): Promise<unknown[]> {
  const body = `[${transactions.map(({ json }) => json).join(",")}]`;
  const options = { wait, timeout_ms: retry.waitMs };
  const answers = await node.call("/v1/transactions", options, retry.timeoutMs, { body });
  if (
    !Array.isArray(answers) ||
    answers.length !== transactions.length ||
    !transactions.every(({ id }, index) => errorIn(answers[index]) ?? isReceipt(answers[index], id))
  ) {
    throw new NodeError(node, "the answer does not match the submission");
  }
  return answers as unknown[];
}

/** Tries briefly to hand transactions to any node. It ignores failure, and awaits no outcome. */
export async function submitBestEffort(nodes: NodePool, transactions: SignedTransaction[]): Promise<void> {
  if (!transactions.length) return;
  const retry = new RetryLoop(nodes, { isBestEffort: true });
  for await (const node of retry) {
    try {
      for (let count; (count = retry.batch.length(transactions)); transactions = transactions.slice(count)) {
        await post(node, retry, transactions.slice(0, count), "none");
      }
      return;
    } catch (error) {
      retry.failed(node, error);
    }
  }
}

/** Has a node prove its claims about these items, in one certificate. It throws if any is unproven. */
export async function prove(
  proofs: ProofFetcher,
  node: Node,
  retry: RetryLoop,
  items: TrackedTransaction[],
): Promise<void> {
  const claims: Claims = new Map();
  for (const { transaction, claim } of items) if (claim) claims.set(transaction, claim.status);
  if (!claims.size) return;
  let cause = new NodeError(node, "it has no proof");
  try {
    for await (const proven of proofs.outcomes(node, retry, claims)) {
      for (const item of items) if (item.transaction.id === proven.id) item.onProof(proven, Date.now());
    }
  } catch (error) {
    if (!(error instanceof NodeError)) throw error;
    cause = error;
  }
  for (const item of items) item.onNoProof(Date.now());
  const claim = items.find((item) => item.claim)?.claim;
  if (claim)
    throw new NodeError(node, `${cause.problem}, for its answer \`${claim.status}\``, { timedOut: cause.timedOut });
}

/** The retries of one call that submits transactions. */
export class Submitter {
  readonly #nodes: NodePool;
  readonly #proofs: ProofFetcher;
  readonly #wait: Wait;
  readonly #retry: RetryLoop;
  /** Predecessors that each node has called final. That is unproven, so other nodes still get them. */
  readonly #settledOn = new Map<Node, Set<string>>();

  constructor(nodes: NodePool, proofs: ProofFetcher, wait: Wait) {
    this.#nodes = nodes;
    this.#proofs = proofs;
    this.#wait = wait;
    this.#retry = new RetryLoop(nodes, { isPersistent: true });
  }

  async run(items: TrackedTransaction[]): Promise<Result[]> {
    let results: Result[];
    try {
      await this.#send(items.filter((item) => !item.result));
    } finally {
      // After an exception too, or their nonces would be gaps that nobody fills.
      const error = this.#retry.error();
      results = items.map((item) => item.finish(error));
    }
    return results;
  }

  async #send(items: TrackedTransaction[]): Promise<void> {
    if (!items.length) return;
    for await (const node of this.#retry) {
      items = [...items].sort((a, b) => a.tries - b.tries || (a.transaction.nonce ?? 0) - (b.transaction.nonce ?? 0));
      const own = items.slice(0, this.#retry.batch.length(transactionsOf(items)));
      const quickUntil = performance.now() + this.#retry.timeoutMs / 4;
      try {
        await this.#exchange(node, own);
        node.failures = 0;
        if (performance.now() < quickUntil) this.#retry.batch.grow();
      } catch (error) {
        this.#retry.failed(node, error);
      }
      const finished = own.filter((item) => item.result).length;
      if (finished) this.#retry.resetDeadline();
      // The node may be cut off from its peers, or be stalling on purpose.
      if (2 * finished < own.length) this.#nodes.demote(node);
      items = items.filter((item) => !item.result);
      if (!items.length) return;
    }
  }

  #predecessorsOf(own: TrackedTransaction[], settled: Set<string>): SignedTransaction[] {
    const withNonce = own.filter(({ transaction }) => transaction.nonce !== null);
    const ahead = [...new Set(withNonce.map(({ nonces }) => nonces))]
      .flatMap(
        (nonces) =>
          nonces?.predecessorsOf(transactionsOf(withNonce.filter((item) => item.nonces === nonces)), Date.now()) ?? [],
      )
      .filter(({ id }) => !settled.has(id));
    return ahead.slice(0, this.#retry.batch.length(ahead));
  }

  async #exchange(node: Node, items: TrackedTransaction[]): Promise<void> {
    if (!node.acceptsSubmissions) {
      // An empty batch tests the token. If that is refused, no transaction can have been relayed.
      await post(node, this.#retry, [], "none");
      node.acceptsSubmissions = true;
    }
    const settled = this.#settledOn.get(node) ?? new Set();
    this.#settledOn.set(node, settled);
    const ahead = this.#predecessorsOf(items, settled);
    const neverSent = items.filter((item) => !item.mayBeSent);
    for (const item of neverSent) item.mayBeSent = true;
    let answers: unknown[];
    try {
      answers = await post(node, this.#retry, [...ahead, ...transactionsOf(items)], this.#wait);
    } catch (error) {
      if (error instanceof NodeError) for (const item of neverSent) item.mayBeSent = error.sent;
      if (error instanceof RefusedError) node.acceptsSubmissions = false;
      throw error;
    }
    const genesisHash = await this.#nodes.genesisHash();
    for (const [index, transaction] of ahead.entries()) {
      const answer = answers[index];
      const refusal = errorIn(answer)?.refusal;
      if (isObject(answer) && NONCE_IS_USED.includes(answer.status)) {
        settled.add(transaction.id);
      } else if (
        refusal &&
        (isRefusedEverywhere(transaction, refusal, genesisHash) || repeatsAReference(transaction, refusal))
      ) {
        for (const { nonces } of items) nonces?.cancel(transaction);
      }
    }
    let busy: NodeError | undefined;
    for (const [index, item] of items.entries()) {
      item.tries++;
      const answer = answers[ahead.length + index];
      const error = errorIn(answer);
      if (!error) item.onReceipt(answer as Receipt);
      else if (error.refusal instanceof PrunedError) item.onPruned(error.refusal, node.url, this.#nodes.all.length);
      else if (error.isRetryable) busy = new NodeError(node, error.refusal.message, { retryAfterMs: BUSY_BACKOFF_MS });
      else {
        item.onRefusal(error.refusal, genesisHash);
        item.onBar(node.url, this.#nodes.all.length);
      }
    }
    await prove(this.#proofs, node, this.#retry, items);
    if (busy) throw busy;
    const unproven = items.find((item) => item.refusal && !item.result)?.refusal;
    if (unproven instanceof PrunedError) throw new NodeError(node, unproven.message);
    if (unproven) throw new NodeError(node, `${unproven.message}, but it may have passed the transaction on`);
  }
}
