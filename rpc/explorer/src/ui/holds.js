// Holds, and what has become of their money.

import { h } from "../dom.js";
import { age } from "../format/time.js";
import { statusBadge } from "../words/outcomes.js";
import { table } from "./table.js";
import { accountLink, amount, hashLink } from "./values.js";
import { card, facts } from "./widgets.js";

/** @import { Hold } from "../types.js" */

/** @param {Hold[]} holds */
export function holdTable(holds) {
  const isDrawn = holds.some((hold) => hold.captured || hold.seized);
  return table(holds, {
    key: (hold) => hold.id,
    none: "No hold is open for this account, or by it.",
    columns: [
      ["Hold", (hold) => hashLink("transaction", hold.id), "wide"],
      ["From", (hold) => accountLink(hold.from)],
      ["For", (hold) => accountLink(hold.to)],
      ["Lapses", (hold) => age(hold.lapses_at)],
      isDrawn && ["Placed", (hold) => amount(hold.amount, hold.asset), "right"],
      holds.some((hold) => hold.captured) && [
        "Captured",
        ({ captured, asset }) => captured && amount(captured, asset),
        "right",
      ],
      holds.some((hold) => hold.seized) && ["Seized", ({ seized, asset }) => seized && amount(seized, asset), "right"],
      [isDrawn ? "Left" : "Amount", (hold) => amount(hold.remaining ?? hold.amount, hold.asset), "right"],
    ],
  });
}

/** @param {Hold} hold */
export function holdCard(hold) {
  const { asset, captured, seized, status } = hold;
  const rest = BigInt(hold.amount) - BigInt(captured ?? 0) - BigInt(seized ?? 0);
  const parties = [" by ", accountLink(hold.from), " for ", accountLink(hold.to)];
  const parts = facts([
    ["Placed", h("span", amount(hold.amount, asset), parties)],
    !!captured && ["Captured", amount(captured, asset)],
    !!seized && ["Seized", amount(seized, asset)],
    rest > 0n && [status === "open" ? "Left" : "Returned", amount(rest, asset)],
  ]);
  return card("The hold now", parts, statusBadge(hold));
}
