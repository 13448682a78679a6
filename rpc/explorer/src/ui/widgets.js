// The pieces that pages are laid out with.

import { h, svg } from "../dom.js";
import { icon } from "./icons.js";

/** @import { Child } from "../dom.js" */
/** @import { IconName } from "./icons.js" */

/** @typedef {"good" | "bad" | "warn" | "fast" | "ordered" | "neutral"} Tone */
/** @typedef {[string, Child] | false | null} Fact */

/**
 * @param {Child} title
 * @param {...Child} beside
 */
export function heading(title, ...beside) {
  return h("div.heading", h("h1", title), beside);
}

/**
 * @param {string} title
 * @param {Child} body
 * @param {Child} [aside]
 */
export function card(title, body, aside) {
  const head = h("div.card-head", h("h2", title), aside && h("div.aside", aside));
  return h("section.card", { "data-key": title, "aria-label": title }, head, body);
}

/** @param {Fact[]} rows */
export function facts(rows) {
  return h(
    "dl.facts",
    rows.map((row) => row && h("div", h("dt", row[0]), h("dd", row[1]))),
  );
}

/** @param {[label: string, value: Child, note?: Child][]} figures */
export function tiles(figures) {
  return h(
    "dl.tiles",
    figures.map(([label, value, note]) => h("div.card", h("dt", label), h("dd.figure", value), h("dd.muted", note))),
  );
}

/**
 * @param {Tone} tone
 * @param {Child} text
 */
export function badge(tone, text) {
  return h(`span.badge.${tone}`, text);
}

/**
 * @param {Tone} tone
 * @param {IconName} name
 */
export function emblem(tone, name) {
  return h(`span.emblem.${tone}`, icon(name));
}

/**
 * What a reader must not miss, above all else on a page.
 * @param {string} key
 * @param {Tone} tone
 * @param {string} title
 * @param {...Child} text
 */
export function warning(key, tone, title, ...text) {
  const words = h("div", h("strong", title), h("p", text));
  return h(`section.outcome.${tone}`, { "data-key": key, "aria-label": title }, emblem(tone, "warning"), words);
}

/** @param {Child[]} items */
export function chips(items) {
  return h("span.chips", items);
}

/** @param {Child[]} items */
export function lines(items) {
  return h(
    "ul.lines",
    items.map((item) => h("li", item)),
  );
}

/**
 * A bar, of which the shares follow each other from the left.
 * @param {[tone: Tone | "accent", percent: number][]} shares
 */
export function meter(shares) {
  let start = 0;
  const parts = shares.map(([tone, share]) => {
    start += share;
    return svg(`rect.${tone}`, { x: `${start - share}%`, width: `${share}%`, height: "100%" });
  });
  return svg("svg.meter", { "aria-hidden": "true" }, parts);
}

/** @param {Child} text */
export function empty(text) {
  return h("p.empty", text);
}

/**
 * What stands in place of a whole page.
 * @param {IconName} name
 * @param {string} title
 * @param {...Child} body
 */
export function notice(name, title, ...body) {
  return h("section.card.notice", { "data-key": title }, emblem("neutral", name), h("h1", title), body);
}

/** @param {[label: string, href: string, isCurrent: boolean][]} choices */
export function tabs(choices) {
  return h(
    "div.tabs",
    choices.map(([label, href, isCurrent]) => h("a", { href, "aria-current": isCurrent && "page" }, label)),
  );
}

/**
 * @param {(values: Record<string, string>) => void} onSubmit
 * @param {...Child} fields
 */
export function form(onSubmit, ...fields) {
  const element = /** @type {HTMLFormElement} */ (h("form.fields", fields));
  element.addEventListener("submit", (event) => {
    event.preventDefault();
    onSubmit(Object.fromEntries([...new FormData(element)].map(([name, value]) => [name, String(value)])));
  });
  return element;
}
