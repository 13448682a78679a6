// Lists of transactions.

import { ownerOf } from "../data/directory.js";
import { missingNonceOf } from "../data/nonces.js";
import { h } from "../dom.js";
import { grouped } from "../format/numbers.js";
import { age, dateAndTime } from "../format/time.js";
import { describe } from "../words/actions.js";
import { actionOf, referenceOf } from "../words/legs.js";
import { pathBadge, statusBadge } from "../words/outcomes.js";
import { table } from "./table.js";
import { accountLink, blockLink, hashLink, referenceLink, signedAmount, userText } from "./values.js";
import { chips, emblem } from "./widgets.js";

/** @import { Child } from "../dom.js" */
/** @import { Receipt } from "../types.js" */

/** @param {Receipt} receipt */
function identity(receipt) {
  const { label, symbol, tone } = describe(receipt);
  return h("div.identity", emblem(tone, symbol), h("div", h("strong", label), hashLink("transaction", receipt.id)));
}

/** @param {Receipt} receipt */
function summary(receipt) {
  const { transaction, status } = receipt;
  const { sender, memo } = transaction;
  const [{ actor }, reference] = [actionOf(transaction), referenceOf(transaction)];
  // Anybody can send a transaction in another account's name. Only its success shows that the account had a part in it.
  const isUnproven = status !== "succeeded" && actor !== sender && actor !== ownerOf(sender)?.key;
  return [
    h(["pending", "succeeded"].includes(status) ? "div" : "div.undone", describe(receipt).sentence),
    isUnproven && h("div.remark", "Sent by ", accountLink(sender)),
    reference && h("div.remark", "Reference ", referenceLink(actor, reference)),
    memo && h("div.memo", userText(memo)),
  ];
}

/**
 * @param {(time: string) => Child} when
 * @returns {(receipt: Receipt) => Child}
 */
function place(when) {
  return ({ block, time }) =>
    block === null ? h("span.muted", "None") : h("div.stack", blockLink(block), time && when(time));
}

/** @param {Receipt} receipt */
function nonce(receipt) {
  const { nonce: own, action } = receipt.transaction;
  if (["anchor", "evidence"].includes(action.type)) return null;
  const gap = missingNonceOf(receipt);
  return h("div.stack", grouped(own), gap !== undefined && h("span.when", `waits for nonce ${grouped(gap)}`));
}

/** @param {Receipt} receipt */
function changes(receipt) {
  const changed = Object.entries(receipt.changes ?? {}).filter(([, units]) => BigInt(units) !== 0n);
  return changed.map(([code, units]) => signedAmount(units, code));
}

/**
 * @param {Receipt[]} receipts
 * @param {string} none
 * @param {"newest" | "dated" | "history" | "block" | "waiting"} kind Which columns the list needs
 */
export function receiptTable(receipts, none, kind) {
  const element = table(receipts, {
    key: (receipt) => receipt.id,
    none,
    columns: [
      ["Transaction", identity],
      ["Details", summary, "wide"],
      ["Outcome", (receipt) => chips([statusBadge(receipt), pathBadge(receipt)])],
      kind === "history" && ["Change", changes, "right"],
      ["dated", "history"].includes(kind) && ["Block", place(dateAndTime), "right"],
      kind === "newest" && ["Block", place(age), "right"],
      kind === "waiting" && ["Nonce", nonce, "right"],
    ],
  });
  element.classList.add("receipts");
  return element;
}
