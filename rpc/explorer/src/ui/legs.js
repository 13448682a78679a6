// A transaction's legs, and what a net swap makes of them.

import { actionOf, legsOf, netPositions } from "../words/legs.js";
import { table } from "./table.js";
import { accountLink, amount, quantity, signedAmount } from "./values.js";
import { card } from "./widgets.js";

/** @import { Leg, Transaction } from "../types.js" */

/** @param {Leg[]} legs */
function legTable(legs) {
  const numbered = legs.map((leg, index) => ({ ...leg, index }));
  return table(numbered, {
    key: (leg) => `${leg.index}`,
    none: "",
    columns: [
      ["From", (leg) => accountLink(leg.from)],
      ["To", (leg) => accountLink(leg.to)],
      ["Amount", (leg) => amount(leg.amount, leg.asset), "right"],
    ],
  });
}

/** @param {Leg[]} legs */
function positionTable(legs) {
  return table(netPositions(legs), {
    key: ({ account, asset }) => account + asset,
    none: "",
    columns: [
      ["Account", ({ account }) => accountLink(account), "wide"],
      ["Owes", ({ owes, asset }) => quantity(owes, asset), "right"],
      ["Is owed", ({ owed, asset }) => quantity(owed, asset), "right"],
      ["Net", ({ owes, owed, asset }) => signedAmount(owed - owes, asset), "right"],
    ],
  });
}

/** @param {Transaction} sent */
export function legCards(sent) {
  const legs = legsOf(sent);
  switch (actionOf(sent).action.type) {
    case "transfer":
    case "swap":
      return card("Legs", legTable(legs), legs.length > 1 && "All happen, or none");
    case "net_swap":
      return [
        card("Net positions", positionTable(legs), "Only the net amounts move, all or none"),
        card("Legs", legTable(legs), "What the parties signed"),
      ];
    case "back_out":
      return card("The swap's terms", legTable(legs), "Backing out pays none of this");
    default:
      return null;
  }
}
