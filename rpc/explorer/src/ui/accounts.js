// Lists of accounts.

import { h } from "../dom.js";
import { grouped } from "../format/numbers.js";
import { freezeBadge } from "./assets.js";
import { controlBadges } from "./controls.js";
import { table } from "./table.js";
import { accountLink, amount, hashLink } from "./values.js";
import { badge, chips } from "./widgets.js";

/** @import { Account } from "../types.js" */

const MAX_BALANCES = 3;

/** @param {Account} account */
function balances(account) {
  const owned = Object.entries(account.balances).filter(([, units]) => units !== "0");
  if (owned.length === 0) return h("span.muted", "Nothing");
  const shown = owned.slice(0, MAX_BALANCES).map(([code, units]) => h("div", amount(units, code)));
  return [shown, owned.length > MAX_BALANCES && h("div.muted", `and ${owned.length - MAX_BALANCES} more`)];
}

/** @param {Account} account */
function name(account) {
  const { frozen, may_receive: mayReceive, signers } = account;
  const freeze = frozen.length > 0 && freezeBadge(frozen.every((code) => mayReceive.includes(code)));
  return chips([accountLink(account), signers && badge("ordered", "Joint"), controlBadges(account), freeze]);
}

/**
 * An account with a controller sends by that one's nonces.
 * @param {Account} account
 */
function nextNonce({ custodian, signing_key: signingKey, next_nonce: nonce }) {
  return custodian || signingKey ? h("span.muted", "–") : grouped(nonce);
}

/**
 * @param {Account[]} accounts
 * @param {string} none
 */
export function accountTable(accounts, none) {
  return table(accounts, {
    key: (account) => account.key,
    none,
    columns: [
      ["Account", name, "wide"],
      ["Key", (account) => hashLink("account", account.key)],
      ["Next nonce", nextNonce, "right"],
      ["Available", balances, "right"],
    ],
  });
}
