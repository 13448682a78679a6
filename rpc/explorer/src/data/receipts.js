// Loads transactions together with what their words need and a receipt does not say.

import { actionOf } from "../words/legs.js";
import { learnAccounts, learnAssets, load } from "./directory.js";
import { holdAt, learnHold } from "./holds.js";
import { ApiError } from "./http.js";
import { learnGaps } from "./nonces.js";

/** @import { Receipt } from "../types.js" */
/** @import { Parameters } from "../urls.js" */

/**
 * The sender, if it stands in the transaction's words and may be a signing key.
 * @param {Receipt} receipt
 */
export function possibleSigningKey({ status, transaction }) {
  const { type } = transaction.action;
  return type !== "evidence" && (status !== "succeeded" || ["anchor", "cancel"].includes(type))
    ? transaction.sender
    : null;
}

/**
 * @param {Receipt[]} receipts
 * @param {AbortSignal} signal
 */
async function learnHolds(receipts, signal) {
  const ids = receipts.flatMap(({ reason, transaction }) => {
    const { action } = actionOf(transaction);
    return "hold" in action && reason !== "unknown_hold" ? [action.hold] : [];
  });
  await Promise.all([...new Set(ids)].map((id) => learnHold(id, signal)));
  const holds = ids.flatMap((id) => holdAt(id) ?? []);
  const [parties, codes] = [holds.flatMap(({ from, to }) => [from, to]), holds.map(({ asset }) => asset)];
  await Promise.all([learnAccounts(parties, signal), learnAssets(codes, signal)]);
}

/**
 * For what only adds to a page. A node that lags answers `unavailable` in place of `not_found`.
 * @template T
 * @param {Promise<T>} extra
 */
export function ifAvailable(extra) {
  return extra.catch((error) => {
    if (error instanceof ApiError && ["unavailable", "pruned", "not_found"].includes(error.reason)) return null;
    throw error;
  });
}

/**
 * @param {Receipt[]} receipts
 * @param {AbortSignal} signal
 */
export async function learnAbout(receipts, signal) {
  const senders = receipts.map(possibleSigningKey);
  const extras = [learnHolds(receipts, signal), learnAccounts(senders, signal), learnGaps(receipts, signal)];
  await Promise.all(extras.map(ifAvailable));
}

/**
 * @param {"transactions" | "waiting" | "blocks/{id}/transactions" | "accounts/{id}/transactions"
 *   | "accounts/{id}/incoming/{reference}"} route
 * @param {Parameters} parameters
 * @param {AbortSignal} signal
 */
export async function loadReceipts(route, parameters, signal) {
  const page = await load(route, parameters, signal);
  await learnAbout(page.items, signal);
  return page;
}
