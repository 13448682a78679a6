// Who controls an account, and what may stop it or take it over.

import { commas, h } from "../dom.js";
import { grouped } from "../format/numbers.js";
import { delay, moment } from "../format/time.js";
import { url } from "../urls.js";
import { quorumInWords } from "../words/actions.js";
import { accountLink, assetLink, fullHash, userText } from "./values.js";
import { badge, chips, facts, warning } from "./widgets.js";

/** @import { Account, Governance } from "../types.js" */

/** @param {Account} account */
export function controlBadges({ custodian, suspended, recovery }) {
  return [
    custodian && badge("neutral", "In custody"),
    suspended && badge("bad", "Suspended"),
    recovery?.new_key && badge("bad", "Recovery under way"),
  ];
}

/**
 * @param {Account} account
 * @param {Account | null} controller
 */
export function controlWarnings({ suspended, recovery, custodian }, controller) {
  const stopped = "Nothing can be sent for it until the admins lift that. It can still be paid.";
  return [
    recovery?.new_key &&
      warning(
        "recovery",
        "bad",
        "A recovery is under way",
        [accountLink(recovery.account), " has asked to replace this account's key. At ", moment(recovery.due_at ?? 0)],
        [" this key takes over: ", fullHash(recovery.new_key), " "],
        "Until then, the account can call that off by setting its recovery account again or by replacing its own key. ",
        "It comes to nothing if the account or its custodian is suspended meanwhile.",
      ),
    suspended && warning("suspended", "bad", "This account is suspended", stopped),
    custodian && controller?.suspended && warning("custodian", "bad", "Its custodian is suspended", stopped),
  ];
}

/**
 * For a reader who has followed a signing key to its account.
 * @param {Account} account
 * @param {string} key
 */
export function signingKeyNote({ signing_key: present, recovery }, key) {
  const standing =
    key === present
      ? "signs for this account."
      : key === recovery?.new_key
        ? "will sign for this account once the recovery takes effect."
        : "was appointed for this account, and cannot sign for it now.";
  return h(
    "div.outcome.neutral",
    { "data-key": "signing key" },
    h("p", "The key ", h("span.mono", key), ` is no account, and cannot be paid. It ${standing}`),
  );
}

/**
 * @param {Account} account
 * @param {Account | null} controller Its signing key or its custodian
 * @param {Governance} governance
 */
export function controlFacts(account, controller, governance) {
  const { key, signers, signing_key: signingKey, custodian, opened_by: opener, recovery } = account;
  const { former_names: formerNames, approved_for: approvals } = account;
  const prefixes = governance.reserved_prefixes.filter(({ registrar }) => registrar.key === key);
  const others = opener && h("a", { href: url("account", opener.key, { tab: "opened" }) }, "all that it has opened");
  return facts([
    [signingKey || custodian ? "Id" : "Key", fullHash(key)],
    !!signingKey && ["Signing key", fullHash(signingKey)],
    custodian && ["Custodian", [accountLink(custodian), h("span.muted", " acts for it. It has no key of its own.")]],
    !custodian && ["Next nonce", grouped((controller ?? account).next_nonce)],
    signers && ["Needs", chips([`${quorumInWords(signers)}:`, signers.keys.map(accountLink)])],
    recovery && [
      "Recovery account",
      [accountLink(recovery.account), h("span.muted", ` can replace its key, after ${delay(recovery.delay_ms)}`)],
    ],
    opener && ["Opened by", [accountLink(opener), h("span.muted", " (", others, ")")]],
    formerNames.length > 0 && ["Former names", commas(formerNames.map(userText))],
    approvals.length > 0 && ["Approved to hold", commas(approvals.map(assetLink))],
    prefixes.length > 0 && ["Reserved prefixes", commas(prefixes.map(({ prefix }) => userText(prefix)))],
  ]);
}
