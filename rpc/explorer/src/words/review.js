// What an approver must check of a change, beyond its one line: whole keys, and what it replaces.

import { assetAt, nameOf } from "../data/directory.js";
import { commas, h } from "../dom.js";
import { accountLink, fullHash } from "../ui/values.js";
import { accountOrNobody, accountsIn, parameterInWords, parametersIn } from "./changes.js";
import { policyInWords } from "./policy.js";

/** @import { Child } from "../dom.js" */
/** @import { Change, Governance, Proposal } from "../types.js" */

/**
 * A shortened key could be forged, so whatever has no name on the ledger yet is shown whole.
 * @param {Change} change
 * @returns {Child[]}
 */
export function keysToCheck(change) {
  if ("key" in change) return [["Its key: ", fullHash(change.key)]];
  return accountsIn(change).flatMap((key) => (key && !nameOf(key) ? [["Account with no name: ", fullHash(key)]] : []));
}

/**
 * @param {string} label
 * @param {string[]} keys
 */
function listed(label, keys) {
  return keys.length > 0 && [h("strong", label), " ", commas(keys.map(accountLink))];
}

/**
 * @param {Change & { type: "set_issuer" }} change
 * @param {Proposal} proposal
 * @returns {Child[]}
 */
function issuerChange(change, { approvals }) {
  const asset = assetAt(change.asset);
  if (!asset) return [];
  const { issuer, supply, next_issuer: next } = asset;
  if (issuer === (change.issuer ?? null)) {
    return [`That is so already${next ? ", and this calls off the change that waits" : ""}.`];
  }
  return [issuer ? listed("Loses the role:", [issuer]) : "It has no issuer now.", timing()];

  function timing() {
    if (!issuer) return supply === "0" ? "It takes effect at once." : "It takes effect after 30 days.";
    return approvals.some(({ key }) => key === issuer)
      ? "The issuer has approved, so it takes effect at once."
      : "Unless the issuer approves or consents, it takes effect after 30 days.";
  }
}

/**
 * How things stand now, for a proposal that is open.
 * @param {Change} change
 * @param {Proposal} proposal
 * @param {Governance} governance
 * @returns {Child[]}
 */
export function whatItReplaces(change, proposal, governance) {
  const admins = governance.admins.map(({ key }) => key);
  switch (change.type) {
    case "set_admins": {
      const losers = admins.filter((key) => !change.accounts.includes(key));
      const gainers = change.accounts.filter((key) => !admins.includes(key));
      return [
        [`Now any ${governance.threshold} of `, commas(admins.map(accountLink))],
        listed("Loses the role:", losers),
        listed("Gains the role:", gainers),
      ];
    }
    case "set_parameters":
      return parametersIn(change).map(
        ([name]) => `The ${parameterInWords([name, governance.parameters[name]]).join(" is now ")}.`,
      );
    case "set_rules":
      return [`Version ${governance.rules_version} is in force now.`];
    case "set_issuer":
      return governance.rules_version < 2 ? issuerChange(change, proposal).slice(0, 1) : issuerChange(change, proposal);
    case "set_asset_policy": {
      const policy = assetAt(change.asset)?.policy;
      return [policy && `It is now ${policyInWords(policy)}.`];
    }
    case "reserve_prefix": {
      const reserved = governance.reserved_prefixes.find(({ prefix }) => prefix === change.prefix);
      return [["It is now reserved for ", accountOrNobody(reserved?.registrar), "."]];
    }
    case "set_suspended":
      return [
        change.suspended && "This also stops any accounts in its custody. It can still be paid.",
        change.suspended && admins.includes(change.account) && h("strong", "It is an admin."),
      ];
    default:
      return [];
  }
}
