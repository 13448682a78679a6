// Who acts in a transaction, and who pays whom.

/** @import { Action, Leg, Transaction } from "../types.js" */

/**
 * The action and those within it, from the outside in, each with the account or key that takes it.
 * @param {Transaction} transaction
 */
export function layersOf({ sender, action }) {
  /** @type {{ actor: string, action: Action }[]} */
  const layers = [{ actor: sender, action }];
  for (const { actor, action: outer } of layers) {
    if (outer.type === "joint") layers.push({ actor: outer.order.account, action: outer.order.action });
    else if (outer.type === "act_for") layers.push({ actor: outer.account, action: outer.action });
    else if (outer.type === "referenced") layers.push({ actor, action: outer.action });
  }
  return layers;
}

/**
 * The innermost action, and the account that it runs as, whoever brought it.
 * @param {Transaction} transaction
 */
export function actionOf(transaction) {
  return layersOf(transaction).slice(-1)[0];
}

/** @param {Transaction} transaction */
export function referenceOf(transaction) {
  for (const { action } of layersOf(transaction)) if (action.type === "referenced") return action.reference;
  return null;
}

/** @param {{ amount: string }[]} parts */
export function sumOf(parts) {
  return parts.reduce((sum, part) => sum + BigInt(part.amount), 0n);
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
    case "seize":
      return [{ from: action.account, to: action.to, asset: action.asset, amount: `${sumOf(action.parts)}` }];
    case "swap":
    case "net_swap":
    case "back_out":
      return action.terms.legs;
    default:
      return [];
  }
}

/**
 * What each account owes and is owed in each asset, in the order in which the legs first name it.
 * @param {Leg[]} legs
 */
export function netPositions(legs) {
  /** @type {Map<string, { account: string, asset: string, owes: bigint, owed: bigint }>} */
  const positions = new Map();
  for (const { from, to, asset, amount } of legs) {
    const [payer, payee] = [from, to].map((account) => {
      const position = positions.get(account + asset) ?? { account, asset, owes: 0n, owed: 0n };
      positions.set(account + asset, position);
      return position;
    });
    payer.owes += BigInt(amount);
    payee.owed += BigInt(amount);
  }
  return [...positions.values()];
}
