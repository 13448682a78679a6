// Hands out one key's nonces, and keeps gaps in them from holding up later transactions.
//
// Each nonce from the last one known to be used up to the next new one is either free, or in flight with one
// transaction. Giving a nonce to a second transaction is always safe, since the ledger runs only one of them.

import type { Key } from "./key.js";
import { fieldsOf, hasExpired, sign, type SignedTransaction } from "./signing.js";

export const MAX_AHEAD = 65_536;

function ascending(nonces: Iterable<number>): number[] {
  return [...nonces].sort((a, b) => a - b);
}

/** The state of one key's nonces. Calls that run at the same time share it. */
export class NonceManager {
  readonly key: Key;
  readonly #genesisHash: string;
  #usedBelow = 0;
  #next = 0;
  readonly #free = new Set<number>();
  readonly #inFlight = new Map<number, SignedTransaction>();
  /** In flight with no call waiting for them. A call with a later nonce resends them with its own. */
  readonly #abandoned = new Set<number>();

  constructor(key: Key, genesisHash: string) {
    this.key = key;
    this.#genesisHash = genesisHash;
  }

  /** Marks all nonces below this one as used. A node that lags cannot move that mark back. */
  advance(nextNonce: number): void {
    this.#usedBelow = Math.max(this.#usedBelow, nextNonce);
    this.#next = Math.max(this.#next, nextNonce);
    for (const nonce of this.#free) if (nonce < nextNonce) this.#free.delete(nonce);
    for (const nonce of this.#abandoned) if (nonce < nextNonce) this.#forget(nonce);
  }

  /** Undoes a false answer: frees every nonce from this one on that is not in flight. */
  rewind(nextNonce: number): void {
    this.#usedBelow = this.#next = nextNonce;
    for (const nonce of this.#inFlight.keys()) {
      if (nonce > nextNonce + MAX_AHEAD) this.#forget(nonce);
      else this.#next = Math.max(this.#next, nonce + 1);
    }
    this.#free.clear();
    for (let nonce = nextNonce; nonce < this.#next; nonce++) if (!this.#inFlight.has(nonce)) this.#free.add(nonce);
  }

  reserve(signAt: (nonce: number) => SignedTransaction): SignedTransaction {
    const nonce = ascending(this.#free)[0] ?? this.#next;
    return this.#put(nonce, signAt(nonce));
  }

  /** Tracks what an earlier run has signed. The nonces before it are gaps, unless they are adopted too. */
  adopt(transaction: SignedTransaction): void {
    const { nonce } = transaction;
    if (nonce === null || this.#inFlight.has(nonce)) return;
    if (nonce < this.#usedBelow || nonce > this.#usedBelow + MAX_AHEAD) return;
    for (let gap = this.#next; gap < nonce; gap++) this.#free.add(gap);
    this.#put(nonce, transaction);
    this.#abandoned.add(nonce);
  }

  isAbandoned(transaction: SignedTransaction): boolean {
    return this.holds(transaction) && this.#abandoned.has(transaction.nonce);
  }

  /** The transaction or a rival has used its nonce. If it ran in order, all lower ones are used too. */
  markUsed(transaction: SignedTransaction, { hasRun }: { hasRun: boolean }): void {
    if (!this.holds(transaction)) return;
    this.#forget(transaction.nonce);
    const hasEarlier = [...this.#abandoned].some((earlier) => earlier < transaction.nonce);
    if (hasRun && hasEarlier && fieldsOf(transaction).action.type !== "cancel") this.advance(transaction.nonce);
  }

  /** Frees the nonce of a transaction that will never run and has not used it. */
  release(transaction: SignedTransaction): void {
    if (!this.holds(transaction)) return;
    this.#forget(transaction.nonce);
    if (transaction.nonce >= this.#usedBelow) this.#free.add(transaction.nonce);
    while (this.#free.delete(this.#next - 1)) this.#next--;
  }

  /** Notes that no call waits for this transaction any more, though it may still run. */
  abandon(transaction: SignedTransaction): void {
    if (this.holds(transaction)) this.#abandoned.add(transaction.nonce);
  }

  /** Replaces a transaction that seems unable to run with a cancellation, which settles its nonce. */
  cancel(transaction: SignedTransaction): void {
    if (this.holds(transaction)) this.#cancel(transaction.nonce);
  }

  cancelGaps(): SignedTransaction[] {
    return ascending(this.#free).map((nonce) => this.#cancel(nonce));
  }

  /** Abandoned transactions that `own` would wait behind, with cancellations for gaps and expiries. */
  predecessorsOf(own: SignedTransaction[], nowMs: number): SignedTransaction[] {
    this.cancelGaps();
    const ids = new Set(own.map(({ id }) => id));
    const last = Math.max(...own.map(({ nonce }) => nonce ?? 0));
    return ascending(this.#abandoned).flatMap((nonce) => {
      const earlier = this.#inFlight.get(nonce);
      if (!earlier || nonce > last || ids.has(earlier.id)) return [];
      return hasExpired(earlier, nowMs) ? this.#cancel(nonce) : earlier;
    });
  }

  cancellation(nonce: number): SignedTransaction {
    return sign(this.key, { type: "cancel" }, { genesisHash: this.#genesisHash, nonce });
  }

  holds(transaction: SignedTransaction): transaction is SignedTransaction & { nonce: number } {
    return transaction.nonce !== null && this.#inFlight.get(transaction.nonce)?.id === transaction.id;
  }

  #put(nonce: number, transaction: SignedTransaction): SignedTransaction {
    this.#free.delete(nonce);
    this.#next = Math.max(this.#next, nonce + 1);
    this.#inFlight.set(nonce, transaction);
    return transaction;
  }

  #forget(nonce: number): void {
    this.#inFlight.delete(nonce);
    this.#abandoned.delete(nonce);
  }

  #cancel(nonce: number): SignedTransaction {
    this.#abandoned.add(nonce);
    return this.#put(nonce, this.cancellation(nonce));
  }
}
