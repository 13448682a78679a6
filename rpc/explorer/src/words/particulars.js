// What a transaction's page says of its action, beyond the one line and the legs.

import { holdAt } from "../data/holds.js";
import { commas, h } from "../dom.js";
import { grouped } from "../format/numbers.js";
import { moment } from "../format/time.js";
import { accountLink, amount, fullHash, hashLink } from "../ui/values.js";
import { chips, lines } from "../ui/widgets.js";
import { url } from "../urls.js";
import { keylessAccounts, quorumInWords } from "./actions.js";
import { changeInWords } from "./changes.js";
import { layersOf } from "./legs.js";

/** @import { Action, Receipt } from "../types.js" */
/** @import { Fact } from "../ui/widgets.js" */

/**
 * @param {{ key: string }[]} signatures
 * @returns {Fact}
 */
function cosigners(signatures) {
  return ["Signed by", chips(signatures.map(({ key }) => accountLink(key)))];
}

/**
 * @param {Action} action
 * @param {Receipt} receipt
 * @returns {Fact[]}
 */
function factsOf(action, receipt) {
  switch (action.type) {
    case "anchor":
      return [["Digest", fullHash(action.digest, url("anchor", action.digest))]];
    case "hold":
      return [["Lapses", moment(action.lapses_at)]];
    case "capture":
    case "capture_part":
      return [!!action.amount && !holdAt(action.hold) && ["Captures", `${grouped(action.amount)} base units`]];
    case "swap":
    case "net_swap":
      return [["Swap lapses", moment(action.terms.lapses_at)], cosigners(action.signatures)];
    case "back_out":
      return [["Swap lapses", moment(action.terms.lapses_at)]];
    case "open_accounts":
      return [["Accounts", commas(action.accounts.map(({ key, name }) => accountLink({ key, name: name ?? null })))]];
    case "open_keyless_accounts":
      return [["Accounts", commas(keylessAccounts(action.names, receipt))]];
    case "replace_key":
      return [["New key", fullHash(action.new_key.key)]];
    case "set_approval":
      return [["Accounts", commas(action.holders.map(accountLink))]];
    case "seize": {
      const parts = action.parts.map(({ hold, amount: units }) =>
        h(
          "span",
          amount(units, action.asset),
          hold ? [" of the hold ", hashLink("transaction", hold)] : " of the available balance",
        ),
      );
      return [["Takes", lines(parts)]];
    }
    case "open_joint_account":
    case "set_signers":
      return [["Needs", chips([`${quorumInWords(action.signers)}:`, action.signers.keys.map(accountLink)])]];
    case "joint":
      return [
        ["Joint account", accountLink(action.order.account)],
        ["Order's nonce", grouped(action.order.nonce)],
        ["Order lapses", moment(action.order.lapses_at)],
        cosigners(action.signatures),
      ];
    case "propose":
      return [
        receipt.status === "succeeded" && ["Proposal", hashLink("proposal", receipt.id)],
        ["Changes", lines(action.changes.map(changeInWords))],
        ["Lapses", moment(action.lapses_at)],
      ];
    case "evidence":
      return [
        ["Epoch", grouped(action.evidence.epoch)],
        ["What it signed", lines(action.evidence.sayings.map(({ content }) => fullHash(content)))],
      ];
    default:
      return [];
  }
}

/** @param {Receipt} receipt */
export function particulars(receipt) {
  return layersOf(receipt.transaction).flatMap(({ action }) => factsOf(action, receipt));
}
