import { age } from "../format/time.js";
import { table } from "./table.js";
import { accountLink, amount, hashLink } from "./values.js";

/** @import { Hold } from "../types.js" */

/** @param {Hold[]} holds */
export function holdTable(holds) {
  return table(holds, {
    key: (hold) => hold.id,
    none: "No hold is open for this account, or by it.",
    columns: [
      ["Hold", (hold) => hashLink("transaction", hold.id), "wide"],
      ["From", (hold) => accountLink(hold.from)],
      ["For", (hold) => accountLink(hold.to)],
      ["Lapses", (hold) => age(hold.lapses_at)],
      ["Amount", (hold) => amount(hold.amount, hold.asset), "right"],
    ],
  });
}
