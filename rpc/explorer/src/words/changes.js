// A proposal's changes in words.

import { nameOf, nodeAt } from "../data/directory.js";
import { commas } from "../dom.js";
import { counted, grouped } from "../format/numbers.js";
import { capitalised } from "../format/text.js";
import { accountLink, assetLink, bareAssetLink, nodeLink, userText } from "../ui/values.js";
import { policyInWords } from "./policy.js";

/** @import { Child } from "../dom.js" */
/** @import { Change, Party } from "../types.js" */

/**
 * "view_timeout_ms" and 2000 become "view timeout" and "2,000 ms".
 * @param {[string, unknown]} parameter
 */
export function parameterInWords([name, value]) {
  const words = name.split("_");
  const unit = words.pop();
  return [words.join(" "), `${grouped(String(value))} ${unit}`];
}

/** @param {Change & { type: "set_parameters" }} change */
export function parametersIn(change) {
  return Object.entries(change).filter(([name, value]) => name !== "type" && value !== null);
}

/** @param {Party | string | null | undefined} account */
export function accountOrNobody(account) {
  return account ? accountLink(account) : "nobody";
}

/**
 * An account that has the new name by now is shown by its key.
 * @param {{ account: string, name: string }} rename
 */
export function renaming({ account, name }) {
  return [accountLink(nameOf(account) === name ? { key: account, name: null } : account), " to “", userText(name), "”"];
}

/**
 * @param {Change} change
 * @returns {Child}
 */
export function changeInWords(change) {
  const verb = capitalised(change.type).replace(" ", " the ");
  switch (change.type) {
    case "set_admins":
      return [`Make the admins any ${change.threshold} of `, commas(change.accounts.map(accountLink))];
    case "add_validator":
    case "add_observer":
      return [verb, " ", nodeLink(change), !!change.addresses?.length && ` at ${change.addresses.join(", ")}`];
    case "remove_validator":
    case "remove_observer":
      return [verb, " ", nodeLink(nodeAt(change.key))];
    case "add_asset":
      return [
        verb,
        " ",
        assetLink(change.code),
        ` with ${counted(change.decimals, "decimal")}, issued by `,
        accountOrNobody(change.issuer),
      ];
    case "set_issuer":
      return ["Let ", accountOrNobody(change.issuer), " issue ", assetLink(change.asset)];
    case "add_registrar":
    case "remove_registrar":
      return [verb, " ", accountLink(change.account)];
    case "set_parameters": {
      const given = parametersIn(change);
      return `Set ${given.map((parameter) => `the ${parameterInWords(parameter).join(" to ")}`).join(", ") || "no parameter"}`;
    }
    case "set_rules":
      return `Run by version ${change.version} of the rules from block ${grouped(String(change.from_height))}`;
    case "set_asset_policy":
      return ["Make ", bareAssetLink(change.asset), ` ${policyInWords(change.policy)}`];
    case "reserve_prefix": {
      const names = [" the names that begin with “", userText(change.prefix), "”"];
      return change.registrar ? ["Reserve", names, " for ", accountLink(change.registrar)] : ["Free", names];
    }
    case "set_suspended":
      return [change.suspended ? "Suspend " : "Lift the suspension of ", accountLink(change.account)];
    case "rename_account":
      return ["Rename ", renaming(change)];
    default:
      return verb;
  }
}

/**
 * The keys of the accounts that it names.
 * @param {Change} change
 */
export function accountsIn(change) {
  if ("accounts" in change) return change.accounts;
  if ("registrar" in change) return [change.registrar];
  return "account" in change ? [change.account] : "issuer" in change ? [change.issuer] : [];
}
