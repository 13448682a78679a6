// What the ledger's keys and codes stand for: accounts' names, signing keys' accounts, and assets.

import { get } from "./api.js";
import { orNull } from "./http.js";

/** @import { Answers } from "./api.js" */
/** @import { Asset, Party } from "../types.js" */
/** @import { Parameters } from "../urls.js" */

const MAX_NAMES = 50_000;
/** For one view. Past it, a page shows keys in place of names. */
const MAX_LOOKUPS = 300;
/** More assets than this are read from the list. */
const MAX_SINGLE_ASSETS = 8;
/** Names, issuers and policies can change, so each is asked for again after this long. */
const FRESH_MS = 10_000;

/** @type {Map<string, { name: string | null, actsFor: Party | null, readAt: number }>} */
const keys = new Map();
/** @type {Map<string, { asset: Asset, readAt: number }>} */
const assets = new Map();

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
  return keys.get(key)?.name ?? null;
}

/**
 * The account of which it is a signing key, if it is one.
 * @param {string} key
 */
export function ownerOf(key) {
  return keys.get(key)?.actsFor ?? null;
}

/** @param {string} code */
export function assetAt(code) {
  return assets.get(code)?.asset;
}

/** @param {string} code */
export function decimalsOf(code) {
  return assetAt(code)?.decimals;
}

/** @param {{ readAt: number } | undefined} entry */
function isFresh(entry) {
  return !!entry && performance.now() - entry.readAt < FRESH_MS;
}

/** @param {Party & { acts_for?: Party | null }} account */
export function remember({ key, name, acts_for: actsFor = null }) {
  if (keys.size >= MAX_NAMES) keys.delete(keys.keys().next().value ?? "");
  keys.set(key, { name, actsFor, readAt: performance.now() });
}

/** @param {Asset[]} read */
export function rememberAssets(read) {
  for (const asset of read) assets.set(asset.code, { asset, readAt: performance.now() });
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
    else if (Array.isArray(value)) {
      if (["frozen", "approved_for"].includes(field)) value.forEach((code) => mentioned.codes.add(code));
      else scan(value, mentioned);
    } else if (field === "names") Object.entries(value).forEach(([key, name]) => remember({ key, name }));
    else if (["balances", "held", "changes"].includes(field) && typeof value === "object") {
      for (const [code, units] of Object.entries(value)) if (units !== "0") mentioned.codes.add(code);
    } else scan(value, mentioned);
  }
}

/**
 * Reads them anew, however lately they were read. A code that is no asset's is passed over.
 * @param {string[]} codes
 * @param {AbortSignal} signal
 */
export async function readAssets(codes, signal) {
  const wanted = new Set(codes);
  if (wanted.size <= MAX_SINGLE_ASSETS && codes.every((code) => assets.has(code))) {
    rememberAssets(await Promise.all([...wanted].map((id) => get("assets/{id}", { id }, signal))));
    return;
  }
  /** @type {string | null} */
  let cursor = null;
  do {
    /** @type {Answers["assets"]} */
    const page = await get("assets", { cursor, limit: 1000 }, signal);
    rememberAssets(page.items);
    for (const { code } of page.items) wanted.delete(code);
    cursor = page.next;
  } while (cursor && wanted.size > 0);
}

/**
 * @param {Iterable<string>} codes
 * @param {AbortSignal} signal
 */
export function learnAssets(codes, signal) {
  const unknown = [...codes].filter((code) => !isFresh(assets.get(code)));
  return readAssets(unknown, signal);
}

/**
 * For keys that an answer gives without their names.
 * @param {(string | null | undefined)[]} given
 * @param {AbortSignal} signal
 */
export async function learnAccounts(given, signal) {
  const unknown = [...new Set(given)].flatMap((key) => (key && !isFresh(keys.get(key)) ? [key] : []));
  await Promise.all(
    unknown.slice(0, MAX_LOOKUPS).map(async (key) => {
      const account = await orNull(get("accounts/{id}", { id: key }, signal));
      if (account) remember(account);
    }),
  );
}

/** @param {AbortSignal} signal */
async function learnNodes(signal) {
  const { validators, observers } = await get("validators", {}, signal);
  for (const { key, name } of [...validators, ...observers]) nodeNames.set(key, name);
}

/**
 * Like `get`, and afterwards `nameOf`, `nodeAt` and `assetAt` know what is needed to show the answer.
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
