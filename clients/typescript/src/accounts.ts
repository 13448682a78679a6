// Reads what the client needs before it submits: whether a node would refuse, and a key's pending transactions.

import { RefusedError } from "./errors.js";
import { isAdmissible } from "./validation.js";
import { NodeError } from "./node.js";
import type { Ask, NodePool } from "./failover.js";
import { MAX_AHEAD } from "./nonces.js";
import { pageOf, type ProofFetcher, transactionIn } from "./proof-fetcher.js";
import { refusalIn, senderState, stateOn } from "./senders.js";
import { fieldsOf, type SignedTransaction } from "./signing.js";

const WAITING_PAGES = 100;
const REMEMBERED_SENDERS = 10_000;

/**
 * Checks before a transaction is sent that its sender may send, and that its nonce is in range.
 *
 * A refusal after sending proves nothing: the node may have relayed it, and can prove an outdated state.
 */
export class Preflight {
  readonly #nodes: NodePool;
  readonly #proofs: ProofFetcher;
  readonly #nextNonces = new Map<string, number>();

  constructor(nodes: NodePool, proofs: ProofFetcher) {
    this.#nodes = nodes;
    this.#proofs = proofs;
  }

  /** Has the sender read again before its next transaction. */
  forget(sender: string): void {
    this.#nextNonces.delete(sender);
  }

  async refusalOf(transaction: SignedTransaction): Promise<RefusedError | undefined> {
    const [sender, nonce] = [transaction.sender, transaction.nonce ?? 0];
    if (transaction.nonce === null && fieldsOf(transaction).action.type === "evidence") return undefined;
    let first = this.#nextNonces.get(sender);
    try {
      let isBarred = false;
      if (first === undefined) {
        const state = await this.#nodes.first((node, retry) => stateOn(node, sender, retry.timeoutMs));
        [first, isBarred] = [state.nextNonce, state.barredBy !== undefined];
      }
      if (isBarred || nonce > first + MAX_AHEAD) {
        const state = await senderState(this.#nodes, this.#proofs, sender);
        first = state.nextNonce;
        if (state.barredBy) return (await this.#isNew(transaction, first)) ? refusalIn(state) : undefined;
      }
    } catch (error) {
      if (!(error instanceof RefusedError && error.reason === "not_found")) throw error;
      return new RefusedError("unknown_sender", `the sender ${sender} has no account`);
    }
    if (this.#nextNonces.size >= REMEMBERED_SENDERS) this.#nextNonces.clear();
    this.#nextNonces.set(sender, first);
    if (nonce <= first + MAX_AHEAD) return undefined;
    return new RefusedError("nonce_too_far_ahead", `its nonce is ${nonce}, and the sender's next is ${first}`);
  }

  /** Whether a bar on its key stops it. A cancel gets past that, and so does what was sent before. */
  async #isNew(transaction: SignedTransaction, nextNonce: number): Promise<boolean> {
    if ((transaction.nonce ?? Infinity) < nextNonce || fieldsOf(transaction).action.type === "cancel") return false;
    try {
      await this.#nodes.get(`/v1/transactions/${transaction.id}`, {});
      return false;
    } catch (error) {
      if (error instanceof RefusedError) return true;
      throw error;
    }
  }
}

/** This key's transactions that are pending on any node, except cancellations. */
export async function waiting(nodes: NodePool, key: string): Promise<SignedTransaction[]> {
  const genesisHash = await nodes.genesisHash();
  const checked = new Set<string>();
  const ask: Ask<SignedTransaction[]> = async (node, timeoutMs, signal) => {
    await nodes.checkGenesis(node, timeoutMs, signal);
    const found = [];
    let cursor: string | undefined;
    for (let count = 0; count < WAITING_PAGES; count++) {
      const options = { account: key, limit: 1_000, cursor };
      const page = pageOf(node, await node.call("/v1/waiting", options, timeoutMs, { signal }));
      for (const entry of page.items) {
        const transaction = transactionIn(entry.transaction, genesisHash);
        if (transaction?.sender !== key || fieldsOf(transaction).action.type === "cancel") continue;
        if (!checked.has(transaction.id) && !isAdmissible(fieldsOf(transaction), genesisHash)) {
          throw new NodeError(node, "it lists a transaction that the key has not signed");
        }
        checked.add(transaction.id);
        found.push(transaction);
      }
      if ((cursor = page.next) === undefined) break;
    }
    return found;
  };
  return [...(await nodes.poll(ask, () => false)).values()].flat();
}
