// Times are shown in UTC, so that two people who share a page read the same.

import { h } from "../dom.js";
import { counted } from "./numbers.js";

/** @import { U64 } from "../types.js" */

/** @type {[string, number][]} */
const UNITS = [
  ["y", 31_557_600],
  ["d", 86_400],
  ["h", 3600],
  ["min", 60],
  ["s", 1],
];
/** @type {[string, number][]} */
const EXACT_UNITS = [
  ["day", 86_400_000],
  ["hour", 3_600_000],
  ["minute", 60_000],
  ["second", 1000],
];
const YEAR_10000 = Date.UTC(10_000, 0);

/** @param {Date} date */
function relative(date) {
  const seconds = (Date.now() - date.getTime()) / 1000;
  const unit = UNITS.find(([, length]) => Math.abs(seconds) >= length);
  if (!unit) return "just now";
  const span = `${Math.round(Math.abs(seconds) / unit[1])} ${unit[0]}`;
  return seconds > 0 ? `${span} ago` : `in ${span}`;
}

/** @param {Date} date */
function absolute(date) {
  return `${date.toISOString().slice(0, 19).replace("T", " ")} UTC`;
}

/** @param {string | U64} time RFC 3339 or Unix milliseconds */
function dateOf(time) {
  const date = new Date(typeof time === "string" ? time : Number(time));
  return date.getTime() < YEAR_10000 ? date : null;
}

/** @param {string | U64} time */
export function age(time) {
  const date = dateOf(time);
  return date
    ? h("time", { datetime: date.toISOString(), title: absolute(date) }, relative(date))
    : "after the year 9999";
}

/** @param {string | U64} time */
export function moment(time) {
  const date = dateOf(time);
  return date ? h("span", absolute(date), " ", h("span.muted", "(", age(time), ")")) : age(time);
}

/** @param {string} time */
export function dateAndTime(time) {
  return h("span.when", absolute(new Date(time)));
}

/**
 * In the largest unit that gives it exactly.
 * @param {number} ms
 */
export function delay(ms) {
  const [unit, length] = EXACT_UNITS.find(([, each]) => ms % each === 0) ?? ["millisecond", 1];
  return counted(ms / length, unit);
}

/**
 * Whether the calendar has it. `Date` alone would take 30 February for a day in March.
 * @param {string} day
 */
export function isDay(day) {
  const ms = Date.parse(day);
  return /^\d{4}-\d\d-\d\d$/.test(day) && ms >= 0 && new Date(ms).toISOString().startsWith(day);
}

/** @param {number} ms */
export function clock(ms) {
  return absolute(new Date(ms)).slice(11);
}

export function refreshAges() {
  for (const time of document.querySelectorAll("time")) {
    const text = relative(new Date(time.dateTime));
    if (time.textContent !== text) time.textContent = text;
  }
}
