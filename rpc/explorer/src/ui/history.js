// The filters of an account's history, and the button that saves it as a statement.

import { statement } from "../data/statement.js";
import { h } from "../dom.js";
import { grouped } from "../format/numbers.js";
import { visible } from "../format/text.js";
import { isDay } from "../format/time.js";
import { urlWith } from "../urls.js";
import { icon } from "./icons.js";
import { form } from "./widgets.js";

/** @import { Account } from "../types.js" */
/** @import { Route } from "../urls.js" */

const DAY_MS = 86_400_000;
const DAYS = { min: "1970-01-01", max: "9999-12-31" };

/**
 * The URL has whole days in UTC, both included.
 * @param {Record<string, string | undefined>} parameters
 */
export function historyFilter({ asset, from, to }) {
  return { asset, since: from && `${from}T00:00:00Z`, until: to && `${Date.parse(to) + DAY_MS}` };
}

/**
 * Why there is no such period, if there is none.
 * @param {Record<string, string | undefined>} parameters
 */
export function periodProblem({ from, to }) {
  const wrong = [from, to].find((day) => day && !isDay(day));
  if (wrong) return `“${visible(wrong)}” is not a day of the calendar, from 1970 on`;
  return from && to && from > to ? "the first day is after the last" : null;
}

/**
 * @param {string} name
 * @param {string | undefined} day
 */
function dayField(name, day) {
  const input = /** @type {HTMLInputElement} */ (h("input", { name, type: "date", value: day, ...DAYS }));
  // The browser shows an impossible day as an empty field, which must not pass for no limit.
  if (day && !isDay(day)) input.setCustomValidity("Choose a day.");
  input.addEventListener("input", () => input.setCustomValidity(""));
  return input;
}

/**
 * @param {string} name
 * @param {string} text
 */
function save(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv;charset=utf-8" }));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/**
 * @param {Account} account
 * @param {AbortSignal} signal
 */
function statementButton(account, signal) {
  const progress = h("span.muted", { role: "status" });
  const button = /** @type {HTMLButtonElement} */ (
    h("button.button", { type: "button" }, icon("download"), "Statement as CSV")
  );
  button.addEventListener("click", async () => {
    const fields = [...new FormData(button.form ?? undefined)].map(([name, value]) => [name, value || undefined]);
    const period = Object.fromEntries(fields);
    /** @param {number} count */
    const report = (count) => progress.replaceChildren(`${grouped(count)} transactions so far`);
    button.disabled = true;
    try {
      const problem = button.form?.reportValidity() ? periodProblem(period) : "a day is incomplete or impossible";
      if (problem) throw new Error(problem);
      const text = await statement(account.key, historyFilter(period), report, signal);
      save(`statement-${(account.name ?? account.key).replace(/[^\p{L}\p{N}]+/gu, "-")}.csv`, text);
      progress.replaceChildren();
    } catch (error) {
      progress.replaceChildren(
        h("span.loss", `Nothing was saved: ${error instanceof Error ? visible(error.message) : error}.`),
      );
    }
    button.disabled = false;
  });
  return h("div.aside", progress, button);
}

/**
 * @param {Route} route
 * @param {Account} account
 * @param {AbortSignal} signal
 */
export function historyForm(route, account, signal) {
  const { asset, from, to } = route.parameters;
  const codes = new Set([...Object.keys(account.balances), ...(asset ? [asset] : [])]);
  const options = [...codes].map((code) => h("option", { value: code, selected: code === asset }, visible(code)));
  return form(
    (values) => (location.hash = urlWith(route, { ...values, cursor: null, after: null })),
    h("label", "Asset", h("select", { name: "asset" }, h("option", { value: "" }, "All assets"), options)),
    h("label", "From (UTC)", dayField("from", from)),
    h("label", "To (UTC)", dayField("to", to)),
    h("button.button", "Filter"),
    statementButton(account, signal),
  );
}
