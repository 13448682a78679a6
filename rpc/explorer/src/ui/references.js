// The look-up of a reference: what an account has paid with it, and what it has been paid.

import { load } from "../data/directory.js";
import { ApiError, orNull, orOldestHeight } from "../data/http.js";
import { learnAbout, loadReceipts } from "../data/receipts.js";
import { h } from "../dom.js";
import { urlWith } from "../urls.js";
import { prunedInWords } from "../words/pruned.js";
import { receiptTable } from "./receipts.js";
import { pager, pageWanted } from "./table.js";
import { card, empty, form } from "./widgets.js";

/** @import { Route } from "../urls.js" */

/**
 * @param {string} key
 * @param {string} reference
 * @param {AbortSignal} signal
 */
async function asPayer(key, reference, signal) {
  const use = await orOldestHeight(
    orNull(load("accounts/{id}/references/{reference}", { id: key, reference }, signal)),
  );
  const isPruned = typeof use === "number";
  const receipts = use && !isPruned ? [use] : [];
  await learnAbout(receipts, signal);
  const none = isPruned ? `It may have been used. ${prunedInWords(use)}` : "This account has not used this reference.";
  return card("As payer", receiptTable(receipts, none, "dated"), "An account can use a reference once");
}

/**
 * @param {Route} route
 * @param {string} key
 * @param {string} reference
 * @param {AbortSignal} signal
 */
async function asPayee(route, key, reference, signal) {
  /** @param {number} [from] */
  const read = (from) =>
    loadReceipts("accounts/{id}/incoming/{reference}", { id: key, reference, from, ...pageWanted(route) }, signal);
  const whole = await orOldestHeight(read());
  const isPruned = typeof whole === "number";
  const page = isPruned ? await read(whole) : whole;
  const body = [
    receiptTable(page.items, "No stored payment to this account has this reference.", "history"),
    isPruned && h("p.note", prunedInWords(whole)),
    pager(route, page),
  ];
  return card("As payee", body, "Anybody can use the same text, so check the payer and the amount");
}

/**
 * @param {Route} route
 * @param {string} key The account's
 * @param {AbortSignal} signal
 */
export async function referenceLookup(route, key, signal) {
  // The ledger takes a reference in no other Unicode form.
  const reference = route.parameters.reference?.trim().normalize("NFC");
  const field = h("input", {
    name: "reference",
    value: reference,
    required: true,
    autocapitalize: "none",
    spellcheck: "false",
  });
  const question = form(
    (values) => (location.hash = urlWith(route, { ...values, cursor: null, after: null })),
    h("label", "Reference", field),
    h("button.button", "Look up"),
  );
  if (!reference) return [question, empty("Give a whole reference, such as an invoice's number. Case matters.")];
  try {
    return [question, await Promise.all([asPayer(key, reference, signal), asPayee(route, key, reference, signal)])];
  } catch (error) {
    if (!(error instanceof ApiError && error.message.startsWith("reference"))) throw error;
    return [
      question,
      empty("No reference can be like this. One has up to 128 bytes and no control character, and is not “.” or “..”."),
    ];
  }
}
