// A proposal's changes in words.

import { nodeAt } from "../data/directory.js";
import { commas } from "../dom.js";
import { counted, grouped } from "../format/numbers.js";
import { capitalised } from "../format/text.js";
import { accountLink, assetLink, nodeLink } from "../ui/values.js";

/** @import { Child } from "../dom.js" */
/** @import { Change } from "../types.js" */

/**
 * "view_timeout_ms" and 2000 become "view timeout" and "2,000 ms".
 * @param {[string, unknown]} parameter
 */
export function parameterInWords([name, value]) {
  const words = name.split("_");
  const unit = words.pop();
  return [words.join(" "), `${grouped(String(value))} ${unit}`];
}

/** @param {string | null | undefined} key */
function issuer(key) {
  return key ? accountLink(key) : "nobody";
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
        issuer(change.issuer),
      ];
    case "set_issuer":
      return ["Let ", issuer(change.issuer), " issue ", assetLink(change.asset)];
    case "add_registrar":
    case "remove_registrar":
      return [verb, " ", accountLink(change.account)];
    case "set_parameters": {
      const given = Object.entries(change).filter(([name, value]) => name !== "type" && value !== null);
      return `Set ${given.map((parameter) => `the ${parameterInWords(parameter).join(" to ")}`).join(", ") || "no parameter"}`;
    }
    case "set_rules":
      return `Run by version ${change.version} of the rules from block ${grouped(String(change.from_height))}`;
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
  return "account" in change ? [change.account] : "issuer" in change ? [change.issuer] : [];
}
