// Amounts, between base units and text.

import { inspect } from "node:util";

import { isObject } from "./encoding.js";

const MAX_DECIMALS = 38;
const AMOUNT_FIELDS = new Set([
  "accounts",
  "amount",
  "balance",
  "balances",
  "captured",
  "change",
  "changes",
  "held",
  "held_change",
  "remaining",
  "seized",
  "supply",
]);

function checkDecimals(decimals: number): void {
  if (!Number.isInteger(decimals) || decimals < 0 || decimals > MAX_DECIMALS) {
    throw new RangeError(`decimals must be from 0 to ${MAX_DECIMALS}, not ${inspect(decimals)}`);
  }
}

/** The base units of an amount such as "10.50". What would need rounding is an error. */
export function parseAmount(text: string, decimals: number): bigint {
  checkDecimals(decimals);
  if (typeof text !== "string") {
    throw new TypeError(`an amount must be text such as "10.50", not ${inspect(text)}`);
  }
  const [, whole, given = ""] = /^([0-9]+)(?:\.([0-9]+))?$/.exec(text) ?? [];
  if (whole === undefined) throw new RangeError(`${inspect(text)} is not an amount such as "10.50"`);
  if (/[1-9]/.test(given.slice(decimals))) throw new RangeError(`${text} has more than ${decimals} decimals`);
  const units = BigInt(whole + given.slice(0, decimals).padEnd(decimals, "0"));
  if (units >> 128n) throw new RangeError(`${text} is more than 2^128 - 1 base units`);
  return units;
}

/** Base units as text with all of the asset's decimals. */
export function formatAmount(units: bigint, decimals: number): string {
  checkDecimals(decimals);
  if (typeof units !== "bigint") throw new TypeError(`base units must be a bigint, not ${inspect(units)}`);
  if (units < 0n) return `-${formatAmount(-units, decimals)}`;
  const digits = units.toString().padStart(decimals + 1, "0");
  return decimals ? `${digits.slice(0, -decimals)}.${digits.slice(-decimals)}` : digits;
}

/** The API's JSON, with its decimal strings as bigints. */
export function withAmounts(value: unknown, isAmount = false): unknown {
  // A proposal's `changes` are a list, as are all `accounts` but a receipt's, and are no amounts.
  if (Array.isArray(value)) return value.map((item) => withAmounts(item));
  if (!isObject(value)) return isAmount && typeof value === "string" ? BigInt(value) : value;
  return Object.fromEntries(
    Object.entries(value).map(([name, item]) => [name, withAmounts(item, isAmount || AMOUNT_FIELDS.has(name))]),
  );
}
