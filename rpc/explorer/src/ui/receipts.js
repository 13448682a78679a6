// Lists of transactions.

import { h } from "../dom.js";
import { age } from "../format/time.js";
import { describe } from "../words/actions.js";
import { pathBadge, statusBadge } from "../words/outcomes.js";
import { table } from "./table.js";
import { blockLink, hashLink, signedAmount, userText } from "./values.js";
import { chips, emblem } from "./widgets.js";

/** @import { Receipt } from "../types.js" */

/** @param {Receipt} receipt */
function identity({ id, transaction }) {
  const { label, symbol, tone } = describe(transaction);
  return h("div.identity", emblem(tone, symbol), h("div", h("strong", label), hashLink("transaction", id)));
}

/** @param {Receipt} receipt */
function summary({ transaction, status }) {
  const { sentence } = describe(transaction);
  const memo = transaction.memo && h("div.memo", userText(transaction.memo));
  return [h(["pending", "succeeded"].includes(status) ? "div" : "div.undone", sentence), memo];
}

/** @param {Receipt} receipt */
function place({ block, time }) {
  return block === null ? h("span.muted", "None") : h("div.stack", blockLink(block), time && age(time));
}

/** @param {Receipt} receipt */
function changes(receipt) {
  const changed = Object.entries(receipt.changes ?? {}).filter(([, units]) => BigInt(units) !== 0n);
  return changed.map(([code, units]) => signedAmount(units, code));
}

/**
 * @param {Receipt[]} receipts
 * @param {string} none
 * @param {{ withBlock?: boolean, withChanges?: boolean }} [options]
 */
export function receiptTable(receipts, none, { withBlock = true, withChanges = false } = {}) {
  const element = table(receipts, {
    key: (receipt) => receipt.id,
    none,
    columns: [
      ["Transaction", identity],
      ["Details", summary, "wide"],
      ["Outcome", (receipt) => chips([statusBadge(receipt), pathBadge(receipt)])],
      withChanges && ["Change", changes, "right"],
      withBlock && ["Block", place, "right"],
    ],
  });
  element.classList.add("receipts");
  return element;
}
