// Which nonce a waiting transaction waits for.

import { get } from "./api.js";

/** @import { Receipt } from "../types.js" */

/** @type {WeakMap<Receipt, number>} */
const missing = new WeakMap();

/** @param {Receipt} receipt */
export function missingNonceOf(receipt) {
  return missing.get(receipt);
}

/**
 * The sender's first nonce that is unused, and for which nothing waits either.
 * @param {string} sender
 * @param {AbortSignal} signal
 */
async function firstGap(sender, signal) {
  // In this order, a transaction that runs between the two answers is in both, and not in neither.
  const waiting = await get("waiting", { account: sender, limit: 1000 }, signal);
  let { next_nonce: nonce } = await get("accounts/{id}", { id: sender }, signal);
  const taken = new Set(waiting.items.map(({ transaction }) => Number(transaction.nonce)));
  while (taken.has(nonce)) nonce++;
  return waiting.next && nonce > Math.max(...taken) ? Infinity : nonce;
}

/**
 * @param {Receipt[]} receipts
 * @param {AbortSignal} signal
 */
export async function learnGaps(receipts, signal) {
  const stuck = receipts.filter(({ reason }) => reason === "waiting_for_nonce");
  await Promise.all(
    [...new Set(stuck.map(({ transaction }) => transaction.sender))].map(async (sender) => {
      const gap = await firstGap(sender, signal);
      for (const receipt of stuck) {
        if (receipt.transaction.sender === sender && gap < receipt.transaction.nonce) missing.set(receipt, gap);
      }
    }),
  );
}
