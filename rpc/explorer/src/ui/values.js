// The ledger's values, as they stand in a line of text.

import { decimalsOf, nameOf } from "../data/directory.js";
import { h } from "../dom.js";
import { decimal, grouped } from "../format/numbers.js";
import { runs, shortened } from "../format/text.js";
import { url } from "../urls.js";
import { avatar, icon } from "./icons.js";

/** @import { Party } from "../types.js" */

/**
 * Set apart, so that right-to-left text cannot reorder what stands around it.
 * @param {string} text
 */
export function userText(text) {
  return h(
    "bdi",
    runs(text).map((run) => (run.isEscape ? h("span.escape", { dir: "ltr" }, run.text) : run.text)),
  );
}

/** @param {string} hash */
function copyButton(hash) {
  return h("button.copy", { type: "button", "data-copy": hash, "aria-label": "Copy" }, icon("copy"));
}

/**
 * @param {string} hash
 * @param {string} [href]
 */
export function fullHash(hash, href) {
  return h("span.hash", h(href ? "a.mono" : "span.mono", { href }, hash), copyButton(hash));
}

/** @param {string} hash */
export function shortHash(hash) {
  return h("span.hash", h("span.mono.whole", { title: hash }, shortened(hash)), copyButton(hash));
}

/**
 * @param {string} page
 * @param {string} hash
 */
export function hashLink(page, hash) {
  return h("a.mono.whole", { href: url(page, hash), title: hash }, shortened(hash));
}

/** @param {number} height */
export function blockLink(height) {
  return h("a.whole", { href: url("block", height) }, grouped(height));
}

/**
 * @param {Party} party
 * @param {string} href
 */
function partyLink({ key, name }, href) {
  return h("a.party", { href, title: key }, avatar(key), name ? userText(name) : h("span.mono", shortened(key)));
}

/** @param {Party | string} account It, or its key */
export function accountLink(account) {
  const party = typeof account === "string" ? { key: account, name: nameOf(account) } : account;
  return partyLink(party, url("account", party.key));
}

/** @param {Party} node */
export function nodeLink(node) {
  return partyLink(node, url("validators", node.key));
}

/** @param {string} code */
export function assetLink(code) {
  return h("a.asset", { href: url("asset", code) }, userText(code));
}

/**
 * @param {string | bigint} baseUnits
 * @param {string} code
 */
export function quantity(baseUnits, code) {
  return h("span.number", grouped(decimal(baseUnits, decimalsOf(code) ?? 0)));
}

/**
 * @param {string | bigint} baseUnits
 * @param {string} code
 */
export function amount(baseUnits, code) {
  const unit = decimalsOf(code) === undefined ? ["base units of ", userText(code)] : assetLink(code);
  return h("span.amount", quantity(baseUnits, code), " ", unit);
}

/**
 * @param {string} baseUnits
 * @param {string} code
 */
export function signedAmount(baseUnits, code) {
  const units = BigInt(baseUnits);
  return units < 0n ? h("div.loss", "−", amount(-units, code)) : h("div.gain", "+", amount(units, code));
}
