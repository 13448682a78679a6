// Each action in one line. The present tense fits whether it has run, waits or has failed.

import { nodeAt } from "../data/directory.js";
import { commas } from "../dom.js";
import { counted } from "../format/numbers.js";
import { capitalised } from "../format/text.js";
import { accountLink, amount, assetLink, hashLink, nodeLink, userText } from "../ui/values.js";
import { changeInWords } from "./changes.js";
import { actionOf } from "./legs.js";

/** @import { Child } from "../dom.js" */
/** @import { Action, Payment, Signers, Subject, Terms, Transaction } from "../types.js" */
/** @import { IconName } from "../ui/icons.js" */
/** @import { Tone } from "../ui/widgets.js" */

const MAX_LISTED = 3;

/** @type {Record<string, [Tone, IconName] | undefined>} */
const LOOKS = {
  transfer: ["fast", "arrow"],
  anchor: ["neutral", "anchor"],
  cancel: ["neutral", "cross"],
  hold: ["warn", "lock"],
  capture: ["warn", "check"],
  release: ["warn", "unlock"],
  swap: ["fast", "swap"],
  back_out: ["neutral", "back"],
  open_accounts: ["ordered", "person"],
  open_joint_account: ["ordered", "person"],
  set_signers: ["ordered", "key"],
  mint: ["good", "plus"],
  burn: ["bad", "minus"],
  freeze: ["bad", "frost"],
  unfreeze: ["good", "frost"],
  propose: ["ordered", "flag"],
  approve: ["ordered", "check"],
  withdraw: ["neutral", "flag"],
  evidence: ["bad", "warning"],
};

/** @param {Child[]} items */
function firstFew(items) {
  return [commas(items.slice(0, MAX_LISTED)), items.length > MAX_LISTED && ` and ${items.length - MAX_LISTED} more`];
}

/** @param {Payment[]} legs */
function totals(legs) {
  /** @type {Map<string, bigint>} */
  const sums = new Map();
  for (const leg of legs) sums.set(leg.asset, (sums.get(leg.asset) ?? 0n) + BigInt(leg.amount));
  return firstFew([...sums].map(([code, sum]) => amount(sum, code)));
}

/** @param {Payment[]} legs */
function recipients(legs) {
  const keys = new Set(legs.map((leg) => leg.to));
  return keys.size === 1 ? accountLink(legs[0].to) : counted(keys.size, "account");
}

/** @param {Terms} terms */
function exchange({ legs }) {
  const payers = [...new Set(legs.map((leg) => leg.from))];
  if (payers.length !== 2) return `${counted(legs.length, "leg")} among ${payers.length} parties`;
  const [first, second] = payers.map((key) => [
    totals(legs.filter((leg) => leg.from === key)),
    " from ",
    accountLink(key),
  ]);
  return [first, " for ", second];
}

/** @param {Signers} signers */
export function quorumInWords({ threshold, keys }) {
  return `${threshold} of ${counted(keys.length, "signer")}`;
}

/** @param {Subject} subject */
export function subjectInWords({ type, height, view, number }) {
  if (type === "batch") return `two batches with the number ${number}`;
  return `two ${type.replaceAll("_", " ")}s for height ${height} in view ${view}`;
}

/**
 * @param {string} actor
 * @param {Action} action
 * @returns {Child}
 */
function sentenceOf(actor, action) {
  const who = accountLink(actor);
  switch (action.type) {
    case "transfer":
      return [who, " pays ", totals(action.legs), " to ", recipients(action.legs)];
    case "anchor":
      return [who, " anchors the digest ", hashLink("anchor", action.digest)];
    case "cancel":
      return [who, " uses up a nonce"];
    case "hold":
      return [who, " sets aside ", amount(action.amount, action.asset), " for ", accountLink(action.to)];
    case "capture":
      return [who, " captures ", action.amount ? "from" : "all of", " the hold ", hashLink("transaction", action.hold)];
    case "release":
      return [who, " releases the hold ", hashLink("transaction", action.hold)];
    case "swap":
      return exchange(action.terms);
    case "back_out":
      return [who, " backs out of swapping ", exchange(action.terms)];
    case "open_accounts":
      return [
        who,
        " opens ",
        firstFew(action.accounts.map(({ key, name }) => accountLink({ key, name: name ?? null }))),
      ];
    case "open_joint_account":
      return [
        who,
        " opens ",
        action.name ? userText(action.name) : "an account",
        " for ",
        quorumInWords(action.signers),
      ];
    case "set_signers":
      return [who, " now needs ", quorumInWords(action.signers)];
    case "mint":
      return [who, " mints ", amount(action.amount, action.asset), " for ", accountLink(action.to)];
    case "burn":
      return [who, " burns ", amount(action.amount, action.asset)];
    case "freeze":
    case "unfreeze":
      return [who, ` ${action.type}s `, accountLink(action.account), " for ", assetLink(action.asset)];
    case "propose":
      return [
        who,
        " proposes: ",
        action.changes.length === 1 ? changeInWords(action.changes[0]) : counted(action.changes.length, "change"),
      ];
    case "approve":
    case "withdraw":
      return [who, ` ${action.type}s the proposal `, hashLink("proposal", action.proposal)];
    case "evidence":
      return [nodeLink(nodeAt(actor)), " has signed ", subjectInWords(action.evidence.subject)];
    default:
      return who;
  }
}

/** @param {Transaction} transaction */
export function describe(transaction) {
  const { actor, action } = actionOf(transaction);
  const [tone, symbol] = LOOKS[action.type] ?? ["neutral", "block"];
  const label = capitalised(transaction.action.type === "joint" ? `joint ${action.type}` : action.type);
  return { label, tone, symbol, sentence: sentenceOf(actor, action) };
}
