// An asset's policy, its change of issuer, and what its issuer has barred.

import { assetAt } from "../data/directory.js";
import { h } from "../dom.js";
import { moment } from "../format/time.js";
import { accountOrNobody } from "../words/changes.js";
import { powersIn } from "../words/policy.js";
import { accountLink, bareAssetLink } from "./values.js";
import { badge, chips, warning } from "./widgets.js";

/** @import { Child } from "../dom.js" */
/** @import { Asset } from "../types.js" */

/** @param {Asset | undefined} asset */
export function assetBadges(asset) {
  const powers = powersIn(asset?.policy).map(({ label, meaning }) => h("span.badge.warn", { title: meaning }, label));
  return [...powers, ...(asset?.next_issuer ? [badge("bad", "Issuer changing")] : [])];
}

/**
 * @param {string} code
 * @param {...Child} more
 */
export function assetLabel(code, ...more) {
  return chips([h("strong", bareAssetLink(code)), assetBadges(assetAt(code)), more]);
}

/** @param {boolean} mayReceive */
export function freezeBadge(mayReceive) {
  return badge("bad", mayReceive ? "Payments out frozen" : "Frozen");
}

/** @param {Asset | undefined} asset */
export function issuerWarning(asset) {
  if (!asset?.next_issuer) return null;
  const { code, issuer, next_issuer: next } = asset;
  return warning(
    `issuer ${code}`,
    "warn",
    "A change of issuer is waiting",
    ["The issuer of ", bareAssetLink(code), " changes from ", accountOrNobody(issuer), " to "],
    [accountOrNobody(next.issuer), " at ", moment(next.due_at)],
    issuer && [", or sooner if ", accountLink(issuer), " consents"],
    ". Until then, the admins can call it off.",
  );
}
