// The ledger's values, as they stand in a line of text.

import { assetAt, decimalsOf, nameOf, ownerOf } from "../data/directory.js";
import { h } from "../dom.js";
import { decimal, grouped } from "../format/numbers.js";
import { runs, shortened } from "../format/text.js";
import { url } from "../urls.js";
import { powersIn } from "../words/policy.js";
import { avatar, icon } from "./icons.js";

/** @import { Party } from "../types.js" */

/** Numbers of more characters than these get a line of their own on a phone, and then smaller type. */
const [LONG, HUGE] = [18, 32];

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

/**
 * A signing key, whose address leads on to its account.
 * @param {string} key
 */
export function keyLink(key) {
  return hashLink("account", key);
}

/** @param {Party | string} account It, or its key, or one of its signing keys */
export function accountLink(account) {
  const party = typeof account === "string" ? { key: account, name: nameOf(account) } : account;
  const owner = ownerOf(party.key);
  if (!owner) return partyLink(party, url("account", party.key));
  return h("span", partyLink(owner, url("account", owner.key)), h("span.muted", " (key ", keyLink(party.key), ")"));
}

/**
 * @param {string} payer
 * @param {string} reference
 */
export function referenceLink(payer, reference) {
  return h("a", { href: url("account", payer, { tab: "references", reference }) }, userText(reference));
}

/** @param {Party} node */
export function nodeLink(node) {
  return partyLink(node, url("validators", node.key));
}

/**
 * For where its policy is spelt out beside it.
 * @param {string} code
 */
export function bareAssetLink(code) {
  return h("a.asset", { href: url("asset", code) }, userText(code));
}

/** @param {string} code */
export function assetLink(code) {
  const link = bareAssetLink(code);
  for (const { label, meaning, symbol } of powersIn(assetAt(code)?.policy)) {
    link.append(h("span.power", { role: "img", "aria-label": label, title: meaning }, icon(symbol)));
  }
  return link;
}

/**
 * @param {string | bigint} baseUnits
 * @param {string} code
 * @param {string} [sign]
 */
export function quantity(baseUnits, code, sign = "") {
  const digits = sign + grouped(decimal(baseUnits, decimalsOf(code) ?? 0));
  return h(`span.number${digits.length > LONG ? ".long" : ""}${digits.length > HUGE ? ".huge" : ""}`, digits);
}

/**
 * @param {string | bigint} baseUnits
 * @param {string} code
 * @param {string} [sign]
 */
export function amount(baseUnits, code, sign) {
  const unit = decimalsOf(code) === undefined ? ["base units of ", userText(code)] : assetLink(code);
  return h("span.amount", quantity(baseUnits, code, sign), " ", unit);
}

/**
 * @param {string | bigint} baseUnits
 * @param {string} code
 */
export function signedAmount(baseUnits, code) {
  const units = BigInt(baseUnits);
  if (units === 0n) return h("div.muted", amount(units, code));
  return units < 0n ? h("div.loss", amount(-units, code, "−")) : h("div.gain", amount(units, code, "+"));
}
