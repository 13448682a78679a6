// An account's history as CSV.

import { csv, textCell } from "../format/csv.js";
import { decimal, grouped } from "../format/numbers.js";
import { actionOf, legsOf } from "../words/legs.js";
import { decimalsOf, load, nameOf } from "./directory.js";

/** @import { Page, Receipt } from "../types.js" */
/** @typedef {{ asset?: string, since?: string, until?: string }} Filter */

const MAX_TRANSACTIONS = 200_000;
const COLUMNS = "time,block,transaction,action,status,counterparties,memo,asset,change,balance".split(",");

/**
 * What a statement needs of a receipt.
 * @param {string} key
 * @param {Receipt} receipt
 */
function entryOf(key, { id, time, block, status, changes, transaction }) {
  const { action } = actionOf(transaction);
  const own = legsOf(transaction).filter((leg) => leg.from === key || leg.to === key);
  const parties = new Set(own.length ? own.flatMap((leg) => [leg.from, leg.to]) : [transaction.sender]);
  parties.delete(key);
  return {
    id,
    block,
    changes: Object.entries(changes ?? {}),
    start: [time ?? "", `${block}`, id, action.type, status],
    counterparties: [...parties].map((party) => nameOf(party) ?? party).join(", "),
    memo: transaction.memo ?? "",
    closedHold: "hold" in action ? action.hold : "",
  };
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
  const counterpartiesIn = new Map(entries.map(({ id, counterparties }) => [id, counterparties]));
  const rows = entries.map(({ start, counterparties, memo, changes, closedHold }) => {
    const texts = [counterpartiesIn.get(closedHold) ?? counterparties, memo].map(textCell);
    const wanted = changes.filter(([code]) => !filter.asset || code === filter.asset);
    const ends = wanted.map(([code, change]) => {
      const total = totals.get(code) ?? 0n;
      totals.set(code, total - BigInt(change));
      return [textCell(code), ...[change, total].map((units) => decimal(units, decimalsOf(code) ?? 0))];
    });
    return (ends.length ? ends : [["", "", ""]]).map((end) => [...start, ...texts, ...end]);
  });
  return csv([COLUMNS, ...rows.reverse().flat()]);
}
