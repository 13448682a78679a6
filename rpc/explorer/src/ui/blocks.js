// Blocks, as a table and as a strip.

import { h } from "../dom.js";
import { counted, grouped, percent } from "../format/numbers.js";
import { age } from "../format/time.js";
import { url } from "../urls.js";
import { table } from "./table.js";
import { blockLink, hashLink } from "./values.js";
import { emblem, meter } from "./widgets.js";

/** @import { Block, Page, Receipt } from "../types.js" */

/** @param {Block} block */
export function partsMeter({ commuting_count: commuting, transaction_count: all }) {
  return meter([
    ["fast", percent(commuting, all)],
    ["ordered", percent(all - commuting, all)],
  ]);
}

/** @param {Block} block */
export function partsInWords({ commuting_count: commuting, transaction_count: all }) {
  return `${grouped(commuting)} commuting, ${grouped(all - commuting)} ordered`;
}

/** @param {Block[]} blocks */
export function blockTable(blocks) {
  return table(blocks, {
    key: (block) => block.hash,
    none: "There are no blocks here.",
    columns: [
      [
        "Height",
        (block) => h("div.identity", emblem("neutral", "block"), h("strong", blockLink(block.height))),
        "wide",
      ],
      ["Hash", (block) => hashLink("block", block.hash)],
      ["Age", (block) => age(block.time)],
      ["Parts", (block) => h("div.parts", partsMeter(block), h("small.muted", partsInWords(block)))],
      ["Signatures", (block) => `${block.certificate?.signatures.length ?? "Genesis"}`, "right"],
      ["Transactions", (block) => grouped(block.transaction_count), "right"],
    ],
  });
}

/**
 * @param {Block[]} blocks
 * @param {Page<Receipt>} waiting
 */
export function blockStrip(blocks, waiting) {
  const next = h(
    "a.slab.next",
    { href: url("waiting"), "data-key": "next" },
    h("strong", "Next"),
    h("span", `${waiting.items.length}${waiting.next ? "+" : ""} waiting`),
    h("span.muted", "in no block yet"),
  );
  const slabs = blocks.map((block) =>
    h(
      "a.slab",
      { href: url("block", block.height), title: partsInWords(block), "data-key": block.hash },
      h("strong", grouped(block.height)),
      h("span", block.height === 0 ? "Genesis" : counted(block.transaction_count, "transaction")),
      age(block.time),
      partsMeter(block),
    ),
  );
  return h("section.strip", { "aria-label": "Newest blocks", "data-list": true }, next, slabs);
}
