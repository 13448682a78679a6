// Tables, and the links between their pages.

import { h } from "../dom.js";
import { grouped } from "../format/numbers.js";
import { urlWith } from "../urls.js";
import { empty } from "./widgets.js";

/** @import { Child } from "../dom.js" */
/** @import { Page } from "../types.js" */
/** @import { Route } from "../urls.js" */

const PAGE_ITEMS = 25;

/**
 * On a phone each cell takes a line, after its title. A `wide` one needs no title.
 * @template T
 * @typedef {[title: string, cell: (item: T) => Child, style?: "wide" | "right"]} Column
 */

/**
 * @template T
 * @param {T[]} items
 * @param {{ key: (item: T) => string, none: string, columns: (Column<T> | false)[], current?: string }} layout
 */
export function table(items, { key, none, columns, current }) {
  if (items.length === 0) return empty(none);
  const shown = columns.filter((column) => column !== false);
  const titles = shown.map(([title, , style = ""]) => h(`th.${style}`, { scope: "col" }, title));
  const rows = items.map((item) =>
    h(
      "tr",
      { "data-key": key(item), "aria-current": key(item) === current && "true" },
      shown.map(([title, cell, style = ""]) => h(`td.${style}`, { "data-label": title }, cell(item))),
    ),
  );
  return h("table", { "data-list": true }, h("thead", h("tr", titles)), h("tbody", rows));
}

/** @param {Route} route */
export function pageWanted(route) {
  return { cursor: route.parameters.cursor, limit: PAGE_ITEMS };
}

/**
 * How many items the pages before this one had.
 * @param {Route} route
 */
export function itemsBefore(route) {
  return Math.max(0, parseInt(route.parameters.after ?? "") || 0);
}

/**
 * Cursors only lead forwards, so this remembers from where each page was reached.
 * @type {Map<string, string>}
 */
const earlier = new Map();
const MAX_REMEMBERED = 10_000;

/**
 * @param {Route} route
 * @param {Page<unknown>} page
 */
export function pager(route, page) {
  const { cursor } = route.parameters;
  if (!cursor && !page.next) return null;
  const [here, before] = [urlWith(route, {}), itemsBefore(route)];
  const next = page.next ? urlWith(route, { cursor: page.next, after: before + page.items.length }) : undefined;
  if (earlier.size >= MAX_REMEMBERED) earlier.clear();
  if (next) earlier.set(next, here);
  /** @type {(label: string, href: string | undefined) => Child} */
  const link = (label, href) => h("a.button", { href, "aria-disabled": !href && "true" }, label);
  return h(
    "nav.pager",
    { "aria-label": "Pages" },
    h("span.muted", page.items.length > 0 && `${grouped(before + 1)} to ${grouped(before + page.items.length)}`),
    link("First", cursor && urlWith(route, { cursor: null, after: null })),
    link("Previous", earlier.get(here)),
    link("Next", next),
  );
}
