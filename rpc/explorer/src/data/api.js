// The public API's routes, with the types of their answers.

import { getJson } from "./http.js";

/** @import * as T from "../types.js" */
/** @import { Parameters } from "../urls.js" */

/**
 * @typedef {{
 *   "status": T.Status,
 *   "stats": T.Stats,
 *   "search": { items: T.Match[] },
 *   "blocks": T.Page<T.Block>,
 *   "blocks/{id}": T.Block,
 *   "blocks/{id}/transactions": T.Page<T.Receipt>,
 *   "transactions": T.Page<T.Receipt>,
 *   "transactions/{id}": T.Receipt,
 *   "waiting": T.Page<T.Receipt>,
 *   "accounts": T.Page<T.Account>,
 *   "accounts/{id}": T.Account,
 *   "accounts/{id}/transactions": T.Page<T.Receipt>,
 *   "accounts/{id}/holds": T.Page<T.Hold>,
 *   "accounts/{id}/references/{reference}": T.Receipt,
 *   "accounts/{id}/incoming/{reference}": T.Page<T.Receipt>,
 *   "assets/{id}": T.Asset,
 *   "assets": T.Page<T.Asset>,
 *   "assets/{id}/holders": T.Page<T.Holder>,
 *   "holds/{id}": T.Hold,
 *   "anchors/{id}": T.Page<T.Anchor>,
 *   "validators": T.Validators,
 *   "evidence": T.Page<T.Evidence>,
 *   "governance": T.Governance,
 *   "proposals": T.Page<T.Proposal>,
 *   "proposals/{id}": T.Proposal,
 * }} Answers
 */

/**
 * @template {keyof Answers} R
 * @param {R} route
 * @param {Parameters} parameters
 * @param {AbortSignal} [signal]
 * @returns {Promise<Answers[R]>}
 */
export function get(route, { id, reference, ...parameters }, signal) {
  const path = route.replace(/\{(\w+)\}/g, (_, name) =>
    // A browser would resolve the names "." and ".." as folders. The API trims the space.
    encodeURIComponent((name === "id" ? id : reference) ?? "").replace(/^\.\.?$/, "$&%20"),
  );
  return getJson(path, parameters, signal);
}
