// An issuer's powers over an asset, in words.

/** @import { Policy } from "../types.js" */

const POWERS = /** @type {const} */ ([
  { field: "seizable", label: "Seizable", symbol: "seize", meaning: "Its issuer can seize it from any account." },
  {
    field: "approved_holders_only",
    label: "Approved holders only",
    symbol: "shield",
    meaning: "Only accounts that its issuer has approved can receive it.",
  },
]);

/** @param {Policy | undefined} policy */
export function powersIn(policy) {
  return POWERS.filter(({ field }) => policy?.[field]);
}

/** @param {Policy} policy */
export function policyInWords({ seizable, approved_holders_only: isLimited }) {
  return `${seizable ? "seizable by its issuer" : "not seizable"}, and ${isLimited ? "for approved holders only" : "open to any holder"}`;
}
