// Why an anchor, which cannot fail, may still not be its account's word.

/** @import { Anchor } from "../types.js" */

/** @type {Record<string, { label: string, meaning: string } | undefined>} */
const DOUBTS = {
  key_replaced: {
    label: "Key not in force",
    meaning: "The key that signed this anchor did not speak for the account when a block took it.",
  },
  suspended: {
    label: "Suspended",
    meaning: "The account was suspended when a block took this anchor, and still is.",
  },
};

/** @param {Anchor} anchor */
export function doubtAbout({ sender_status: status }) {
  if (status === "active") return null;
  return DOUBTS[status] ?? { label: "Not active", meaning: `The status of its sender is ${status}.` };
}
