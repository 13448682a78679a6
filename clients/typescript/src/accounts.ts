// Reads what the client needs before it signs or submits: an account's next nonce and pending transactions.

import { isObject } from "./encoding.js";
import { RefusedError } from "./errors.js";
import { isAdmissible } from "./validation.js";
import { isFromNode, type Node, NodeError } from "./node.js";
import type { Ask, NodePool } from "./failover.js";
import { MAX_AHEAD } from "./nonces.js";
import { pageOf, type ProofFetcher, transactionIn } from "./proof-fetcher.js";
import { fieldsOf, type SignedTransaction } from "./signing.js";

/** No account gets this far, and a false nonce near 2^53 would leave no room to count on. */
const MAX_NONCE = 2 ** 52;
const WAITING_PAGES = 100;
const REMEMBERED_SENDERS = 10_000;

async function nextNonceOn(node: Node, key: string, timeoutMs: number, signal?: AbortSignal): Promise<number> {
  const account = await node.call(`/v1/accounts/${key}`, {}, timeoutMs, { signal });
  const nonce = isObject(account) ? account.next_nonce : undefined;
  if (typeof nonce === "number" && Number.isInteger(nonce) && nonce >= 0 && nonce <= MAX_NONCE) return nonce;
  throw new NodeError(node, "the answer is not an account");
}

/** The lower median of the nodes' answers: a low nonce costs a round trip, but a high one stalls. */
export async function nextNonce(nodes: NodePool, proofs: ProofFetcher, key: string): Promise<number> {
  const ask: Ask<number> = async (node, timeoutMs, signal) => {
    await nodes.checkGenesis(node, timeoutMs, signal);
    return nextNonceOn(node, key, timeoutMs, signal);
  };
  await nodes.genesisHash();
  const answers = [...(await nodes.poll(ask, ({ length }) => nodes.isMajority(length)))].sort((a, b) => a[1] - b[1]);
  const [, nonce] = answers[(answers.length - 1) >> 1] as [Node, number];
  const [node, highest] = answers.at(-1) as [Node, number];
  if (highest === nonce) return nonce;
  // The median may be far behind, so the node with the highest nonce is asked to prove it.
  try {
    const proof = await proofs.account(node, Math.min(1_000, nodes.timeoutMs / 6), key);
    return proof.key === key ? Math.max(nonce, proof.account?.next_nonce ?? 0) : nonce;
  } catch (error) {
    if (isFromNode(error)) return nonce;
    throw error;
  }
}

/**
 * Checks before a transaction is sent that its sender exists, and that its nonce is in range.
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

  async refusalOf(transaction: SignedTransaction): Promise<RefusedError | undefined> {
    const [sender, nonce] = [transaction.sender, transaction.nonce ?? 0];
    if (transaction.nonce === null && fieldsOf(transaction).action.type === "evidence") return undefined;
    let first = this.#nextNonces.get(sender);
    try {
      first ??= await this.#nodes.first((node, retry) => nextNonceOn(node, sender, retry.timeoutMs));
      if (nonce > first + MAX_AHEAD) first = await nextNonce(this.#nodes, this.#proofs, sender);
    } catch (error) {
      if (!(error instanceof RefusedError && error.reason === "not_found")) throw error;
      return new RefusedError("unknown_sender", `the sender ${sender} has no account`);
    }
    if (this.#nextNonces.size >= REMEMBERED_SENDERS) this.#nextNonces.clear();
    this.#nextNonces.set(sender, first);
    if (nonce <= first + MAX_AHEAD) return undefined;
    return new RefusedError("nonce_too_far_ahead", `its nonce is ${nonce}, and the sender's next is ${first}`);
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
