// One key's nonces.
//
// Each nonce from the last one known to be used up to the next new one is either free or out, with one
// transaction. Giving a nonce to a second transaction is always safe, since the ledger runs only one of them.

import type { Key } from "./key.js";
import { sign, type SignedTransaction } from "./signing.js";

const MAX_AHEAD = 65_536;

function ascending(nonces: Iterable<number>): number[] {
  return [...nonces].sort((a, b) => a - b);
}

export class Nonces {
  readonly #key: Key;
  readonly #genesisHash: string;
  #usedBelow = 0;
  #next = 0;
  readonly #free = new Set<number>();
  readonly #out = new Map<number, SignedTransaction>();
  /** Those that are out with no caller to see them through. Whoever waits behind one sends it along. */
  readonly #left = new Set<number>();

  constructor(key: Key, genesisHash: string) {
    this.#key = key;
    this.#genesisHash = genesisHash;
  }

  /** Takes a node's word for the account's next nonce. One that lags cannot move it back. */
  advance(nextNonce: number): void {
    this.#usedBelow = Math.max(this.#usedBelow, nextNonce);
    this.#next = Math.max(this.#next, nextNonce);
    for (const nonce of this.#free) if (nonce < nextNonce) this.#free.delete(nonce);
    for (const nonce of this.#left) if (nonce < nextNonce) this.#forget(nonce);
  }

  take(signAt: (nonce: number) => SignedTransaction): SignedTransaction {
    const nonce = ascending(this.#free)[0] ?? this.#next;
    return this.#put(nonce, signAt(nonce));
  }

  /** Takes on what an earlier run has signed. The nonces before it are gaps, unless they are taken on too. */
  adopt(transaction: SignedTransaction): void {
    const { nonce } = transaction;
    if (nonce === null || this.#out.has(nonce)) return;
    if (nonce < this.#usedBelow || nonce > this.#usedBelow + MAX_AHEAD) return;
    for (let gap = this.#next; gap < nonce; gap++) this.#free.add(gap);
    this.#put(nonce, transaction);
    this.#left.add(nonce);
  }

  isLeft(transaction: SignedTransaction): boolean {
    return this.#holds(transaction) && this.#left.has(transaction.nonce);
  }

  /** Its nonce is used, by it or by another. */
  spend(transaction: SignedTransaction): void {
    if (this.#holds(transaction)) this.#forget(transaction.nonce);
  }

  /** It will never run, and has not used its nonce. */
  giveBack(transaction: SignedTransaction): void {
    if (!this.#holds(transaction)) return;
    this.#forget(transaction.nonce);
    if (transaction.nonce >= this.#usedBelow) this.#free.add(transaction.nonce);
    while (this.#free.delete(this.#next - 1)) this.#next--;
  }

  /** Its caller has gone, and it may still run. */
  leave(transaction: SignedTransaction): void {
    if (this.#holds(transaction)) this.#left.add(transaction.nonce);
  }

  /** One node refuses it and another may have it, so a rival has to settle its nonce. */
  cancel(transaction: SignedTransaction): void {
    if (this.#holds(transaction)) this.#cancel(transaction.nonce);
  }

  cancelGaps(): SignedTransaction[] {
    return ascending(this.#free).map((nonce) => this.#cancel(nonce));
  }

  leftUpTo(last: number): SignedTransaction[] {
    return ascending(this.#left).flatMap((nonce) => (nonce <= last ? (this.#out.get(nonce) ?? []) : []));
  }

  #holds(transaction: SignedTransaction): transaction is SignedTransaction & { nonce: number } {
    return transaction.nonce !== null && this.#out.get(transaction.nonce)?.id === transaction.id;
  }

  #put(nonce: number, transaction: SignedTransaction): SignedTransaction {
    this.#free.delete(nonce);
    this.#next = Math.max(this.#next, nonce + 1);
    this.#out.set(nonce, transaction);
    return transaction;
  }

  #forget(nonce: number): void {
    this.#out.delete(nonce);
    this.#left.delete(nonce);
  }

  #cancel(nonce: number): SignedTransaction {
    this.#left.add(nonce);
    return this.#put(nonce, sign(this.#key, { type: "cancel" }, { genesisHash: this.#genesisHash, nonce }));
  }
}
