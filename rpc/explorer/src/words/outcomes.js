// What became of a transaction, in plain words.

import { missingNonceOf } from "../data/nonces.js";
import { grouped } from "../format/numbers.js";
import { capitalised } from "../format/text.js";
import { badge } from "../ui/widgets.js";
import { FAILURES } from "./failures.js";

/** @import { Receipt } from "../types.js" */
/** @import { Tone } from "../ui/widgets.js" */

/** @type {Record<string, [Tone, string] | undefined>} */
const PATHS = {
  fast: ["fast", "It commutes with the others in its block, so it needed no leader."],
  classic: ["ordered", "The leader gave it a place in the ordered part of its block."],
  universal: ["neutral", "It can conflict with nothing, so it needed no order at all."],
};

/** @type {Record<string, Tone | undefined>} */
const TONES = {
  succeeded: "good",
  executed: "good",
  captured: "good",
  failed: "bad",
  seized: "bad",
  pending: "warn",
  open: "warn",
};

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
export function outcomeInWords(receipt) {
  const { status, reason, block } = receipt;
  const gap = missingNonceOf(receipt);
  switch (status) {
    case "pending":
      if (gap !== undefined) {
        return `It waits for an earlier nonce of its sender to be used: this node has seen nothing with nonce ${grouped(gap)}. This page follows it.`;
      }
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
