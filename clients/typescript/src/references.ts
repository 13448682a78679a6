// Finds out whether references are used, on the signatures of f+1 validators and never on a node's word.

import { isObject } from "./encoding.js";
import type { NodePool, RetryLoop } from "./failover.js";
import { type Node, NodeError } from "./node.js";
import { type ProofFetcher, transactionIn } from "./proof-fetcher.js";
import { fieldsOf, unusedReferenceId } from "./signing.js";
import { isReceipt } from "./tracking.js";
import type { AccountReference, Entry, ReferenceStatus } from "./types.js";
import { isAdmissible } from "./validation.js";
import { referenceOf } from "./wrappers.js";

const DEFAULT_WINDOW_MS = 40 * 24 * 3_600_000;
const MAX_PER_REQUEST = 1_000;

function isHeight(value: unknown): value is number {
  return typeof value === "number" && Number.isSafeInteger(value) && value >= 0;
}

/** The use that a node shows, if that transaction has this very reference and is certified. */
function useIn(item: unknown, asked: AccountReference, signed: Map<string, string>, genesisHash: string) {
  const transaction = transactionIn(isObject(item) && item.transaction, genesisHash);
  if (!transaction || signed.get(transaction.id) !== "succeeded" || !isReceipt(item, transaction.id)) return undefined;
  const fields = fieldsOf(transaction);
  const used = referenceOf(fields);
  const isAsked = used?.account === asked.account && used.reference === asked.reference;
  if (!isAsked || !isAdmissible(fields, genesisHash)) return undefined;
  return { ...item, status: "succeeded", reason: null } as Entry;
}

export class ReferenceChecker {
  readonly #nodes: NodePool;
  readonly #proofs: ProofFetcher;
  readonly #windowMs: number;

  constructor(nodes: NodePool, proofs: ProofFetcher, windowMs = DEFAULT_WINDOW_MS) {
    if (!Number.isFinite(windowMs) || windowMs <= 0) {
      throw new RangeError(`referenceWindowMs must be a number above zero, not ${windowMs}`);
    }
    this.#nodes = nodes;
    this.#proofs = proofs;
    this.#windowMs = Math.ceil(windowMs);
  }

  /** Accounts must be in lower-case hex, and references in their normal form. */
  async check(references: AccountReference[]): Promise<ReferenceStatus[]> {
    const statuses: ReferenceStatus[] = [];
    let unknown = [...references.entries()];
    while (unknown.length) {
      const asked = unknown.slice(0, MAX_PER_REQUEST);
      const found = await this.#nodes.first((node, retry) => this.#checkOn(node, retry, asked));
      for (const [index, status] of found) statuses[index] = status;
      unknown = unknown.filter(([index]) => !found.has(index));
    }
    return statuses;
  }

  /** Those that one node's certificate bears out. It lacks any that were used meanwhile. */
  async #checkOn(node: Node, retry: RetryLoop, asked: [number, AccountReference][]) {
    const [genesisHash, sinceMs] = [await this.#nodes.genesisHash(), Math.max(0, Date.now() - this.#windowMs)];
    const references = asked.map(([, each]) => each);
    const body = JSON.stringify({ references, since_ms: sinceMs, pin: this.#proofs.pinnedHeight });
    const answer = await node.call("/v1/checks/references", {}, retry.timeoutMs, { body });
    if (!isObject(answer) || !isHeight(answer.checked_height) || !Array.isArray(answer.items)) {
      throw new NodeError(node, "the answer is not a check of references");
    }
    const receipts = await this.#proofs.receiptsIn(node, answer.certificate);
    const signed = new Map(receipts.map(({ id, status }) => [id, status]));
    const found = new Map<number, ReferenceStatus>();
    for (const [turn, [index, each]] of asked.entries()) {
      const item: unknown = answer.items[turn];
      if (item === null) {
        const claim = unusedReferenceId(each.account, each.reference, sinceMs, answer.checked_height);
        if (signed.get(claim) !== "never_runs") continue;
        found.set(index, { receipt: null, checked_height: answer.checked_height });
      } else {
        const receipt = useIn(item, each, signed, genesisHash);
        if (receipt) found.set(index, { receipt, checked_height: null });
      }
    }
    if (!found.size) throw new NodeError(node, "its certificate does not show whether the reference is used");
    return found;
  }
}
