// Each action in one line. The present tense fits whether it has run, waits or has failed.

import { nodeAt } from "../data/directory.js";
import { holdAt } from "../data/holds.js";
import { commas, h } from "../dom.js";
import { counted } from "../format/numbers.js";
import { capitalised } from "../format/text.js";
import { delay } from "../format/time.js";
import { accountLink, amount, assetLink, hashLink, keyLink, nodeLink, shortHash, userText } from "../ui/values.js";
import { url } from "../urls.js";
import { accountOrNobody, changeInWords, renaming } from "./changes.js";
import { actionOf, sumOf } from "./legs.js";

/** @import { Child } from "../dom.js" */
/** @import { Action, Payment, Receipt, Signers, Subject, Terms } from "../types.js" */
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
  replace_key: ["ordered", "key"],
  set_recovery: ["ordered", "shield"],
  open_keyless_accounts: ["ordered", "person"],
  rename: ["ordered", "tag"],
  capture_part: ["warn", "check"],
  net_swap: ["fast", "swap"],
  freeze_outgoing: ["bad", "frost"],
  set_approval: ["ordered", "shield"],
  seize: ["bad", "seize"],
  consent_to_issuer: ["ordered", "check"],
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
  const accounts = new Set([...payers, ...legs.map((leg) => leg.to)]);
  if (payers.length !== 2 || accounts.size > 2) return `${counted(legs.length, "leg")} among ${accounts.size} accounts`;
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
 * The keyless accounts that a transaction opens.
 * @param {string[]} opened Their first names
 * @param {Receipt} receipt
 */
export function keylessAccounts(opened, { status, names = {} }) {
  if (status !== "succeeded") return opened.map(userText);
  const keys = new Map(Object.entries(names).map(([key, name]) => [name, key]));
  return opened.map((name) => {
    const key = keys.get(name);
    // Only a search finds an account by a former name.
    return key ? accountLink({ key, name }) : h("a", { href: url("search", "", { q: name }) }, userText(name));
  });
}

/**
 * @param {Action & { hold: string, amount?: string | null }} action
 * @param {Receipt} receipt
 */
function drawing({ type, hold: id, amount: units }, { reason }) {
  const hold = holdAt(id);
  const link = reason === "unknown_hold" ? shortHash(id) : hashLink("transaction", id);
  const named = [" the hold ", link, hold && [" from ", accountLink(hold.from), " for ", accountLink(hold.to)]];
  if (type === "release") return [" releases", named];
  if (!units) return [" captures all that is left of", named];
  const part = hold ? amount(units, hold.asset) : "a part";
  return [" captures ", part, " of", named, type === "capture" && ", and closes it"];
}

/**
 * @param {Receipt} receipt
 * @returns {Child}
 */
function sentenceOf(receipt) {
  const { actor, action } = actionOf(receipt.transaction);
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
    case "capture_part":
    case "release":
      return [who, drawing(action, receipt)];
    case "swap":
      return exchange(action.terms);
    case "net_swap":
      return [exchange(action.terms), ", settled on net positions"];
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
    case "open_keyless_accounts":
      return [
        who,
        " opens ",
        firstFew(keylessAccounts(action.names, receipt)),
        " in the custody of ",
        accountLink(action.custodian),
      ];
    case "rename":
      return [who, " renames ", renaming(action)];
    case "replace_key": {
      const { key } = action.new_key;
      const newKey = receipt.status === "succeeded" ? keyLink(key) : shortHash(key);
      if (action.account === actor) return [who, " replaces its key with ", newKey];
      return [who, " starts to recover ", accountLink(action.account), " with the new key ", newKey];
    }
    case "set_recovery": {
      if (!action.recovery) return [who, " lets nobody recover it"];
      const { account, delay_ms: ms } = action.recovery;
      return [who, " lets ", accountLink(account), ` recover it, after a delay of ${delay(ms)}`];
    }
    case "set_signers":
      return [who, " now needs ", quorumInWords(action.signers)];
    case "mint":
      return [who, " mints ", amount(action.amount, action.asset), " for ", accountLink(action.to)];
    case "burn":
      return [who, " burns ", amount(action.amount, action.asset)];
    case "freeze":
    case "unfreeze":
      return [who, ` ${action.type}s `, accountLink(action.account), " for ", assetLink(action.asset)];
    case "freeze_outgoing":
      return [who, " stops ", accountLink(action.account), " from paying out ", assetLink(action.asset)];
    case "set_approval": {
      const verb = action.approved ? " approves " : " no longer approves ";
      return [who, verb, firstFew(action.holders.map(accountLink)), " to hold ", assetLink(action.asset)];
    }
    case "seize": {
      const seized = amount(sumOf(action.parts), action.asset);
      return [who, " seizes ", seized, " from ", accountLink(action.account), " for ", accountLink(action.to)];
    }
    case "consent_to_issuer":
      return [who, " consents to ", accountOrNobody(action.issuer), " issuing ", assetLink(action.asset)];
    case "propose":
      return [
        who,
        " proposes: ",
        action.changes.length === 1 ? changeInWords(action.changes[0]) : counted(action.changes.length, "change"),
      ];
    case "approve":
    case "withdraw": {
      const id = action.proposal;
      const link = receipt.reason === "unknown_proposal" ? shortHash(id) : hashLink("proposal", id);
      return [who, ` ${action.type}s the proposal `, link];
    }
    case "evidence":
      return [nodeLink(nodeAt(actor)), " has signed ", subjectInWords(action.evidence.subject)];
    default:
      return who;
  }
}

/** @param {Receipt} receipt */
export function describe(receipt) {
  const { type } = actionOf(receipt.transaction).action;
  const [tone, symbol] = LOOKS[type] ?? ["neutral", "block"];
  const label = capitalised(receipt.transaction.action.type === "joint" ? `joint ${type}` : type);
  return { label, tone, symbol, sentence: sentenceOf(receipt) };
}
