// What a transaction's page says of its action, beyond the one line and the legs.

import { commas, h } from "../dom.js";
import { grouped } from "../format/numbers.js";
import { moment } from "../format/time.js";
import { accountLink, amount, fullHash, hashLink } from "../ui/values.js";
import { chips, lines } from "../ui/widgets.js";
import { url } from "../urls.js";
import { quorumInWords } from "./actions.js";
import { changeInWords } from "./changes.js";
import { statusBadge } from "./outcomes.js";

/** @import { Action, Hold } from "../types.js" */
/** @import { Fact } from "../ui/widgets.js" */

/**
 * @param {{ key: string }[]} signatures
 * @returns {Fact}
 */
function cosigners(signatures) {
  return ["Signed by", chips(signatures.map(({ key }) => accountLink(key)))];
}

/**
 * @param {Hold | null} hold
 * @returns {Fact}
 */
function holdNow(hold) {
  if (!hold) return null;
  const paid = hold.captured && h("span", amount(hold.captured, hold.asset), " paid, of");
  const terms = h(
    "span",
    amount(hold.amount, hold.asset),
    " from ",
    accountLink(hold.from),
    " for ",
    accountLink(hold.to),
  );
  return ["The hold now", chips([statusBadge(hold), paid, terms])];
}

/**
 * @param {string} id The transaction's
 * @param {Action} action
 * @param {Hold | null} hold The one that it places or closes, if the ledger still knows it
 * @returns {Fact[]}
 */
export function particulars(id, action, hold) {
  switch (action.type) {
    case "anchor":
      return [["Digest", fullHash(action.digest, url("anchor", action.digest))]];
    case "hold":
      return [["Lapses", moment(action.lapses_at)], holdNow(hold)];
    case "capture": {
      const units = action.amount;
      return [
        ["Captures", units ? (hold ? amount(units, hold.asset) : `${grouped(units)} base units`) : "All of it"],
        holdNow(hold),
      ];
    }
    case "release":
      return [holdNow(hold)];
    case "swap":
      return [["Swap lapses", moment(action.terms.lapses_at)], cosigners(action.signatures)];
    case "back_out":
      return [["Swap lapses", moment(action.terms.lapses_at)]];
    case "open_accounts":
      return [["Accounts", commas(action.accounts.map(({ key, name }) => accountLink({ key, name: name ?? null })))]];
    case "open_joint_account":
    case "set_signers":
      return [["Needs", chips([`${quorumInWords(action.signers)}:`, action.signers.keys.map(accountLink)])]];
    case "joint":
      return [
        ["Joint account", accountLink(action.order.account)],
        ["Order's nonce", grouped(action.order.nonce)],
        ["Order lapses", moment(action.order.lapses_at)],
        cosigners(action.signatures),
        ...particulars(id, action.order.action, hold),
      ];
    case "propose":
      return [
        ["Proposal", hashLink("proposal", id)],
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
