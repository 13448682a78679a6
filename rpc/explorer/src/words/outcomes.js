// What became of a transaction, in plain words.

import { capitalised } from "../format/text.js";
import { badge } from "../ui/widgets.js";

/** @import { Receipt } from "../types.js" */
/** @import { Tone } from "../ui/widgets.js" */

/** @type {Record<string, string | undefined>} */
export const FAILURES = {
  insufficient_funds: "A payer had less available than it would have paid.",
  unknown_recipient: "A recipient has no account.",
  unknown_asset: "There was no such asset.",
  frozen: "A payer or a recipient was frozen for the asset.",
  not_permitted: "The sender was not allowed to do this.",
  unknown_account: "An account that it names did not exist, or did not have that role.",
  account_exists: "A key had an account already.",
  name_taken: "The name was in use.",
  supply_overflow: "The supply would have passed the largest amount that the ledger can hold.",
  lapsed: "The time allowed for it had passed.",
  unknown_hold: "There was no such hold, or it had closed long before.",
  hold_closed: "The hold had been captured or released already.",
  exceeds_hold: "The amount was more than the hold.",
  missing_signature: "A party had not signed, or too few of a joint account's signers had.",
  swap_done: "The swap had run already.",
  backed_out: "A party had backed out of the swap.",
  not_joint: "The account is not a joint account.",
  wrong_order_nonce: "The order was not the joint account's next one.",
  unknown_proposal: "There was no such proposal, or it had closed long before.",
  proposal_closed: "The proposal had run or been withdrawn already.",
  already_approved: "This admin had approved the proposal already.",
  ungovernable: "The threshold would have been zero, or more than the number of admins.",
  no_validators: "No validator would have been left.",
  invalid_parameters: "The least gap between blocks would have been longer than the block interval.",
  member_exists: "The key was a validator's or an observer's already.",
  unknown_member: "The key was not listed in that role.",
  asset_exists: "The asset's code was in use.",
  limit_reached: "It would have passed one of the ledger's limits.",
  unusable_signer: "One of the signers is itself a joint account.",
  wrong_rules_version: "The version of the rules was neither the one in force nor the next.",
  height_passed: "The height had passed, or was less than two blocks ahead.",
};

/** @type {Record<string, [Tone, string] | undefined>} */
const PATHS = {
  fast: ["fast", "It commutes with the others in its block, so it needed no leader."],
  classic: ["ordered", "The leader gave it a place in the ordered part of its block."],
  universal: ["neutral", "It can conflict with nothing, so it needed no order at all."],
};

/** @type {Record<string, Tone | undefined>} */
const TONES = { succeeded: "good", executed: "good", captured: "good", failed: "bad", pending: "warn", open: "warn" };

/** @param {{ status: string }} record A receipt, a hold or a proposal */
export function toneOf({ status }) {
  return TONES[status] ?? "neutral";
}

/** @param {{ status: string }} record */
export function statusBadge(record) {
  return badge(toneOf(record), capitalised(record.status));
}

/** @param {Receipt} receipt */
export function pathBadge({ path }) {
  return path && badge(PATHS[path]?.[0] ?? "neutral", capitalised(path));
}

/** @param {Receipt} receipt */
export function pathInWords({ path }) {
  return PATHS[path ?? ""]?.[1];
}

/** @param {Receipt} receipt */
export function outcomeInWords({ status, reason, block }) {
  switch (status) {
    case "pending":
      return reason === "waiting_for_nonce"
        ? "It waits for an earlier nonce of its sender to be used. This page follows it."
        : "The validators have yet to decide on it. This page follows it.";
    case "succeeded":
      return block === null ? "It is final, and the next block will store it." : "It is final, and stored in a block.";
    case "failed":
      return `${FAILURES[reason ?? ""] ?? `The reason is ${reason}.`} It used its nonce, and moved no money.`;
    case "superseded":
      return "Another transaction of its sender took its nonce, so it will never run.";
    case "expired":
      return "It expired before it could run, and never will. It did not use its nonce.";
    default:
      return "";
  }
}
