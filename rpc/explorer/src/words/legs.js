// Who pays whom in a transaction.

/** @import { Leg, Transaction } from "../types.js" */

/**
 * An order's action runs as its joint account, whoever brought it.
 * @param {Transaction} transaction
 */
export function actionOf({ sender, action }) {
  return action.type === "joint"
    ? { actor: action.order.account, action: action.order.action }
    : { actor: sender, action };
}

/**
 * @param {Transaction} transaction
 * @returns {Leg[]}
 */
export function legsOf(transaction) {
  const { actor, action } = actionOf(transaction);
  switch (action.type) {
    case "transfer":
      return action.legs.map((leg) => ({ from: actor, ...leg }));
    case "hold":
    case "mint":
      return [{ from: actor, to: action.to, asset: action.asset, amount: action.amount }];
    case "swap":
    case "back_out":
      return action.terms.legs;
    default:
      return [];
  }
}
