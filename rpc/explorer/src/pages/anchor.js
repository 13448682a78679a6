import { load } from "../data/directory.js";
import { orOldestHeight } from "../data/http.js";
import { h } from "../dom.js";
import { shortened } from "../format/text.js";
import { moment } from "../format/time.js";
import { pager, pageWanted, table } from "../ui/table.js";
import { accountLink, blockLink, fullHash, hashLink, userText } from "../ui/values.js";
import { badge, card, chips, facts, heading } from "../ui/widgets.js";
import { doubtAbout } from "../words/anchors.js";
import { prunedInWords } from "../words/pruned.js";

/** @import { Anchor, PageLoader } from "../types.js" */

/** @param {Anchor} item */
function senderOf(item) {
  const doubt = doubtAbout(item);
  return [
    chips([accountLink(item.sender), doubt && badge("bad", doubt.label)]),
    doubt && h("div.remark", doubt.meaning),
  ];
}

/** @type {PageLoader} */
export async function anchor(route, signal) {
  const wanted = { id: route.id, ...pageWanted(route) };
  const whole = await orOldestHeight(load("anchors/{id}", wanted, signal));
  const isPruned = typeof whole === "number";
  const page = isPruned ? await load("anchors/{id}", { ...wanted, from: whole }, signal) : whole;
  const digest = route.id.trim().toLowerCase().replace(/^0x/, "");
  const rows = table(page.items, {
    key: (item) => item.id,
    none: isPruned ? "No block on this node anchors this digest." : "Nobody has anchored this digest.",
    columns: [
      ["Account", senderOf, "wide"],
      ["Transaction", (item) => hashLink("transaction", item.id)],
      ["Memo", (item) => item.memo && userText(item.memo), "wide"],
      ["Time", (item) => (item.time ? moment(item.time) : "Final, and in no block yet"), "wide"],
      ["Block", (item) => item.block !== null && blockLink(item.block), "right"],
    ],
  });
  const body = [
    heading("Anchored digest"),
    h("section.card", facts([["Digest", fullHash(digest)]])),
    card("Anchored by", [isPruned && h("p.note", prunedInWords(whole)), rows, pager(route, page)], "Oldest first"),
  ];
  return { title: `Digest ${shortened(digest)}`, body, live: true };
}
