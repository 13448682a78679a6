// Accounts' names and assets' decimals. Neither ever changes, so each is asked for once.

import { get } from "./api.js";
import { orNull } from "./http.js";

/** @import { Answers } from "./api.js" */
/** @import { Parameters } from "../urls.js" */

const MAX_NAMES = 50_000;
/** For one view. Past it, a page shows keys in place of names. */
const MAX_LOOKUPS = 300;

/** @type {Map<string, string | null>} */
const names = new Map();
/** @type {Map<string, number>} */
const decimals = new Map();

/**
 * Of the validators and observers that have been listed since the page was opened.
 * @type {Map<string, string>}
 */
const nodeNames = new Map();
const ABOUT_A_NODE = ["evidence", "remove_validator", "remove_observer"];

/** @param {string} key */
export function nodeAt(key) {
  return { key, name: nodeNames.get(key) ?? null };
}

/** @param {string} key */
export function nameOf(key) {
  return names.get(key) ?? null;
}

/** @param {string} code */
export function decimalsOf(code) {
  return decimals.get(code);
}

/**
 * @param {string} key
 * @param {string | null} name
 */
function remember(key, name) {
  if (names.size >= MAX_NAMES) names.delete(names.keys().next().value ?? "");
  names.set(key, name);
}

/**
 * Takes the names that an answer gives, and gathers what else it mentions.
 * @param {unknown} part
 * @param {{ codes: Set<string>, node: boolean }} mentioned
 */
function scan(part, mentioned) {
  if (typeof part !== "object" || part === null) return;
  for (const [field, value] of Object.entries(part)) {
    if (!value) continue;
    if (field === "asset") mentioned.codes.add(value);
    else if (field === "type") mentioned.node ||= ABOUT_A_NODE.includes(value);
    else if (field === "names") Object.entries(value).forEach(([key, name]) => remember(key, name));
    else if (["balances", "changes"].includes(field) && !Array.isArray(value)) {
      Object.keys(value).forEach((code) => mentioned.codes.add(code));
    } else scan(value, mentioned);
  }
}

/**
 * @param {Iterable<string>} codes
 * @param {AbortSignal} signal
 */
export async function learnAssets(codes, signal) {
  const unknown = () => [...codes].filter((code) => !decimals.has(code));
  /** @type {string | null} */
  let cursor = null;
  while (unknown().length > 0) {
    /** @type {Answers["assets"]} */
    const page = await get("assets", { cursor, limit: 1000 }, signal);
    for (const asset of page.items) decimals.set(asset.code, asset.decimals);
    cursor = page.next;
    if (!cursor) break;
  }
}

/**
 * For keys that an answer gives without their names.
 * @param {(string | null | undefined)[]} keys
 * @param {AbortSignal} signal
 */
export async function learnAccounts(keys, signal) {
  const unknown = [...new Set(keys)].flatMap((key) => (key && !names.has(key) ? [key] : []));
  await Promise.all(
    unknown.slice(0, MAX_LOOKUPS).map(async (key) => {
      const account = await orNull(get("accounts/{id}", { id: key }, signal));
      if (account) remember(key, account.name);
    }),
  );
}

/** @param {AbortSignal} signal */
async function learnNodes(signal) {
  const { validators, observers } = await get("validators", {}, signal);
  for (const { key, name } of [...validators, ...observers]) nodeNames.set(key, name);
}

/**
 * Like `get`, and afterwards `nameOf`, `nodeAt` and `decimalsOf` know what is needed to show the answer.
 * @template {keyof Answers} R
 * @param {R} route
 * @param {Parameters} parameters
 * @param {AbortSignal} signal
 */
export async function load(route, parameters, signal) {
  const answer = await get(route, parameters, signal);
  const mentioned = { codes: new Set(), node: false };
  scan(answer, mentioned);
  await Promise.all([learnAssets(mentioned.codes, signal), mentioned.node && learnNodes(signal)]);
  return answer;
}
