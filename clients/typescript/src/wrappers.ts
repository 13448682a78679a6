// Actions that wrap another: a joint account's order, `act_for` and `referenced`.

import { isUniversal } from "./signing.js";
import type { AccountReference, Action, Transaction } from "./types.js";

/** The action and each one within it, from the outside in. */
export function layersOf(action: Action): Action[] {
  if (action.type === "joint") return [action, ...layersOf(action.order.action)];
  return action.type === "act_for" || action.type === "referenced" ? [action, ...layersOf(action.action)] : [action];
}

/** Whether it is done as an account. Any other concerns only the sender's key, and is never wrapped. */
export function needsAccount(action: Action): boolean {
  return !isUniversal(action) && action.type !== "cancel" && action.type !== "joint";
}

/** The reference in this transaction, with the account that uses it. */
export function referenceOf({ sender, action }: Transaction): AccountReference | undefined {
  let account = sender;
  for (const layer of layersOf(action)) {
    if (layer.type === "referenced") return { account, reference: layer.reference };
    if (layer.type === "joint") account = layer.order.account;
    if (layer.type === "act_for") account = layer.account;
  }
  return undefined;
}
