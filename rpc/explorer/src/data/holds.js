// The parties and the asset of a hold, which a capture or a release names only by its id.

import { actionOf } from "../words/legs.js";
import { load, remember } from "./directory.js";
import { orNull, orOldestHeight } from "./http.js";

/** @import { Leg, Receipt } from "../types.js" */

const MAX_HOLDS = 10_000;

/** @type {Map<string, Leg>} */
const placed = new Map();

/**
 * As it was placed, if `learnHold` has found it.
 * @param {string} id
 */
export function holdAt(id) {
  return placed.get(id);
}

/**
 * @param {Receipt} receipt
 * @returns {Leg | undefined}
 */
export function holdPlacedBy({ status, transaction }) {
  const { actor, action } = actionOf(transaction);
  if (status !== "succeeded" || action.type !== "hold") return undefined;
  return { from: actor, to: action.to, asset: action.asset, amount: action.amount };
}

/**
 * The ledger forgets a closed hold in time, and then only its transaction tells of it.
 * @param {string} id
 * @param {AbortSignal} signal
 * @returns {Promise<Leg | undefined>}
 */
export async function findHold(id, signal) {
  const hold = await orNull(load("holds/{id}", { id }, signal));
  if (hold) {
    [hold.from, hold.to].forEach(remember);
    return { from: hold.from.key, to: hold.to.key, asset: hold.asset, amount: hold.amount };
  }
  const receipt = await orOldestHeight(orNull(load("transactions/{id}", { id }, signal)));
  return receipt && typeof receipt === "object" ? holdPlacedBy(receipt) : undefined;
}

/**
 * @param {string} id
 * @param {AbortSignal} signal
 */
export async function learnHold(id, signal) {
  const hold = placed.get(id) ?? (await findHold(id, signal));
  if (!hold) return;
  if (placed.size >= MAX_HOLDS) placed.delete(placed.keys().next().value ?? "");
  placed.set(id, hold);
}
