// How many transactions go in one request.

import type { SignedTransaction } from "./signing.js";

const MAX_TRANSACTIONS = 1_000;
const MIN_CHARACTERS = 16 << 10;
const MAX_CHARACTERS = 4 << 20;

/** One call's limit on a request. A timeout lowers it, since the upload may be what took the time. */
export class BatchLimit {
  #characters = MAX_CHARACTERS;
  #largest = 0;

  /** How many transactions from the start of the list fit in one request. The first always does. */
  length(transactions: (SignedTransaction | string)[]): number {
    let [count, size] = [0, 0];
    for (const each of transactions) {
      size += (typeof each === "string" ? each : each.json).length;
      if (count === MAX_TRANSACTIONS || (count > 0 && size > this.#characters)) break;
      count++;
      this.#largest = Math.max(this.#largest, size);
    }
    return count;
  }

  shrink(): void {
    if (this.#largest) this.#characters = Math.max(MIN_CHARACTERS, Math.min(this.#characters, this.#largest) / 4);
  }

  grow(): void {
    this.#characters = Math.min(MAX_CHARACTERS, 2 * this.#characters);
  }
}
