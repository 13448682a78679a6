// An account's history as CSV.

import { csv, textCell } from "../format/csv.js";
import { decimal, grouped } from "../format/numbers.js";
import { actionOf, legsOf, referenceOf } from "../words/legs.js";
import { decimalsOf, learnAccounts, load, nameOf, ownerOf } from "./directory.js";
import { findHold, holdPlacedBy } from "./holds.js";
import { possibleSigningKey } from "./receipts.js";

/** @import { Leg, Page, Receipt } from "../types.js" */
/** @typedef {{ asset?: string, since?: string, until?: string }} Filter */

const MAX_TRANSACTIONS = 200_000;
const LOOKUPS_AT_ONCE = 4;
const COLUMNS = "time,block,transaction,action,status,counterparties,memo,reference,asset,change,balance".split(",");

/**
 * The other ends of those legs that the account is an end of. Names are taken at once, since only so many are kept.
 * @param {string} key
 * @param {Leg[]} legs
 */
function dealings(key, legs) {
  return legs
    .filter(({ from, to }) => from === key || to === key)
    .map(({ from, to, asset }) => {
      const other = from === key ? to : from;
      return { asset, party: other === key ? "" : (nameOf(other) ?? other) };
    });
}

/**
 * What a statement needs of a receipt.
 * @param {string} key
 * @param {Receipt} receipt
 */
function entryOf(key, receipt) {
  const { id, time, block, status, changes, transaction } = receipt;
  const { actor, action } = actionOf(transaction);
  const account = ownerOf(actor) ?? { key: actor, name: nameOf(actor) };
  return {
    id,
    block,
    changes: Object.entries(changes ?? {}),
    start: [time ?? "", `${block}`, id, action.type, status],
    dealings: dealings(key, legsOf(transaction)),
    otherActor: account.key === key ? "" : (account.name ?? account.key),
    texts: [transaction.memo ?? "", referenceOf(transaction) ?? ""],
    placesHold: !!holdPlacedBy(receipt),
    drawsOn: "hold" in action && status === "succeeded" ? action.hold : null,
  };
}

/** @typedef {ReturnType<typeof entryOf>} Entry */

/**
 * Gives each capture and release the parties of its hold, which may be from before the period.
 * @param {string} key
 * @param {Entry[]} entries
 * @param {AbortSignal} signal
 */
async function addHolds(key, entries, signal) {
  const known = new Map(entries.filter((entry) => entry.placesHold).map((entry) => [entry.id, entry.dealings]));
  const older = new Set(entries.flatMap(({ drawsOn }) => (drawsOn && !known.has(drawsOn) ? [drawsOn] : []))).values();
  const lookUp = async () => {
    for (const id of older) {
      const hold = await findHold(id, signal);
      if (hold) known.set(id, dealings(key, [hold]));
    }
  };
  await Promise.all(Array.from({ length: LOOKUPS_AT_ONCE }, lookUp));
  for (const entry of entries) entry.dealings = known.get(entry.drawsOn ?? "") ?? entry.dealings;
}

/**
 * An account that is no end of any leg, such as a custodian, has dealt with the account that acted.
 * @param {Entry} entry
 * @param {string} [code]
 */
function counterparties(entry, code) {
  if (entry.dealings.length === 0) return entry.otherActor;
  const parties = entry.dealings.filter(({ asset, party }) => party && (!code || asset === code));
  return [...new Set(parties.map(({ party }) => party))].join(", ");
}

/**
 * Newest first. It is whole or it fails: a statement is never cut short.
 * @param {string} key
 * @param {Filter} filter
 * @param {(transactions: number) => void} onProgress
 * @param {AbortSignal} signal
 */
async function history(key, filter, onProgress, signal) {
  const entries = [];
  /** @type {string | null} */
  let cursor = null;
  do {
    if (entries.length >= MAX_TRANSACTIONS) {
      throw new Error(`it would have over ${grouped(MAX_TRANSACTIONS)} transactions; choose fewer days`);
    }
    /** @type {Page<Receipt>} */
    const page = await load("accounts/{id}/transactions", { id: key, ...filter, cursor, limit: 1000 }, signal);
    await learnAccounts(page.items.map(possibleSigningKey), signal);
    entries.push(...page.items.map((receipt) => entryOf(key, receipt)));
    onProgress(entries.length);
    cursor = page.next;
  } while (cursor);
  return entries;
}

/**
 * Available and held together, by asset.
 * @param {string} key
 * @param {number | null | undefined} height
 * @param {AbortSignal} signal
 */
async function totalsAt(key, height, signal) {
  const { balances, held } = await load("accounts/{id}", { id: key, height }, signal);
  /** @type {Map<string, bigint>} */
  const totals = new Map();
  for (const [code, units] of [balances, held].flatMap(Object.entries)) {
    totals.set(code, (totals.get(code) ?? 0n) + BigInt(units));
  }
  return totals;
}

/**
 * Oldest first, with a row for each asset that a transaction changed, or one with no asset if it changed none.
 * @param {string} key
 * @param {Filter} filter
 * @param {(transactions: number) => void} onProgress
 * @param {AbortSignal} signal
 */
export async function statement(key, filter, onProgress, signal) {
  const entries = await history(key, filter, onProgress, signal);
  // A filter takes whole blocks, so the balances can be worked back from the end of the newest one.
  const totals = await totalsAt(key, entries.at(0)?.block, signal);
  await addHolds(key, entries, signal);
  const rows = entries.map((entry) => {
    /** @param {string} [code] */
    const start = (code) => [...entry.start, ...[counterparties(entry, code), ...entry.texts].map(textCell)];
    const wanted = entry.changes.filter(([code]) => !filter.asset || code === filter.asset);
    if (wanted.length === 0) return [[...start(filter.asset), "", "", ""]];
    return wanted.map(([code, change]) => {
      const total = totals.get(code) ?? 0n;
      totals.set(code, total - BigInt(change));
      return [...start(code), textCell(code), ...[change, total].map((units) => decimal(units, decimalsOf(code) ?? 0))];
    });
  });
  return csv([COLUMNS, ...rows.reverse().flat()]);
}
