// An account's balances, now or as of a block.

import { assetAt, load } from "../data/directory.js";
import { orNull, orOldestHeight } from "../data/http.js";
import { h } from "../dom.js";
import { grouped } from "../format/numbers.js";
import { urlWith } from "../urls.js";
import { prunedInWords } from "../words/pruned.js";
import { assetLabel, freezeBadge } from "./assets.js";
import { table } from "./table.js";
import { quantity } from "./values.js";
import { badge, card, empty, form } from "./widgets.js";

/** @import { Account } from "../types.js" */
/** @import { Route } from "../urls.js" */

/**
 * @param {Account} account
 * @param {string} code
 */
function bars({ key, frozen, may_receive: mayReceive, approved_for: approvals }, code) {
  const asset = assetAt(code);
  const needsApproval = asset?.policy.approved_holders_only && asset.issuer !== key;
  return [
    frozen.includes(code) && freezeBadge(mayReceive.includes(code)),
    needsApproval && !approvals.includes(code) && badge("bad", "Not approved"),
  ];
}

/**
 * @param {Account} shown
 * @param {boolean} isPresent Only the amounts are ever of a past block: the freezes and approvals are today's.
 */
function balanceTable(shown, isPresent) {
  const { balances, held, frozen } = shown;
  /** @param {string} code */
  const heldOf = (code) => BigInt(Object.hasOwn(held, code) ? held[code] : 0);
  /** @param {string} code */
  const total = (code) => BigInt(balances[code]) + heldOf(code);
  return table(
    Object.keys(balances).filter((code) => total(code) > 0n || (isPresent && frozen.includes(code))),
    {
      key: (code) => code,
      none: "This account holds nothing.",
      columns: [
        ["Asset", (code) => assetLabel(code, isPresent && bars(shown, code)), "wide"],
        ["Available", (code) => quantity(balances[code], code), "right"],
        ["Held", (code) => h(heldOf(code) ? "span" : "span.muted", quantity(heldOf(code), code)), "right"],
        ["Total", (code) => h("strong", quantity(total(code), code)), "right"],
      ],
    },
  );
}

/**
 * @param {Route} route
 * @param {Account} now
 * @param {AbortSignal} signal
 */
export async function balanceCard(route, now, signal) {
  const { height } = route.parameters;
  const shown = height ? await orOldestHeight(orNull(load("accounts/{id}", { id: now.key, height }, signal))) : now;
  const input = h("input", {
    name: "height",
    inputmode: "numeric",
    pattern: "\\d{1,15}",
    size: 9,
    placeholder: "newest",
    value: height,
  });
  const asOf = form(
    (values) => (location.hash = urlWith(route, values)),
    h("label.inline", "As of block", input),
    h("button.button", "Show"),
  );
  if (typeof shown === "number") return card("Balances", empty(prunedInWords(shown)), asOf);
  const body = shown ? balanceTable(shown, !height) : empty("This node has no such block.");
  return card(height ? `Balances after block ${grouped(height)}` : "Balances", body, asOf);
}
