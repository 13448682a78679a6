import { load, rememberAssets } from "../data/directory.js";
import { loadReceipts } from "../data/receipts.js";
import { h } from "../dom.js";
import { counted, duration, grouped, measured } from "../format/numbers.js";
import { age } from "../format/time.js";
import { activityCharts, summarise } from "../ui/activity.js";
import { assetLabel } from "../ui/assets.js";
import { blockStrip } from "../ui/blocks.js";
import { health, memberName, usualLag } from "../ui/members.js";
import { receiptTable } from "../ui/receipts.js";
import { blockLink, quantity } from "../ui/values.js";
import { card, lines, tiles } from "../ui/widgets.js";
import { url } from "../urls.js";

/** @import { Asset, Block, PageLoader, Stats, Validators } from "../types.js" */

const RECENT_SECONDS = 10;

/**
 * @param {Block} newest
 * @param {Stats} stats
 */
function figures(newest, { seconds, accounts }) {
  const { all, fastPercent, typicalMs } = summarise(seconds);
  return tiles([
    ["Height", blockLink(newest.height), age(newest.time)],
    [
      "Transactions a second",
      measured(summarise(seconds.slice(-RECENT_SECONDS)).rate),
      `last ${RECENT_SECONDS} seconds`,
    ],
    ["Time to finality", typicalMs === undefined ? "–" : duration(typicalMs), "median of 5 minutes"],
    ["On the fast path", all ? `${Math.floor(fastPercent * 10) / 10}%` : "–", `of ${grouped(all)} in 5 minutes`],
    ["Accounts", h("a", { href: url("accounts") }, grouped(accounts)), "on the ledger"],
  ]);
}

/**
 * @param {Validators} set
 * @param {number} usual
 */
function validatorCard(set, usual) {
  const members = lines(set.validators.map((member) => [memberName(member, set), health(member, set, usual)]));
  const quorum = `A block needs ${set.quorum} of ${counted(set.validators.length, "validator")}.`;
  return card(
    "Validators",
    [h("div.roster", members), h("p.note", quorum)],
    h("a", { href: url("validators") }, "Details"),
  );
}

/** @param {Asset[]} assets */
function assetCard(assets) {
  const supplies = lines(assets.map(({ code, supply }) => [assetLabel(code), quantity(supply, code)]));
  return card("Supply", h("div.roster", supplies), h("a", { href: url("assets") }, "All assets"));
}

/** @type {PageLoader} */
export async function overview(_route, signal) {
  const [stats, blocks, newest, waiting, set, assets] = await Promise.all([
    load("stats", {}, signal),
    load("blocks", { limit: 7 }, signal),
    loadReceipts("transactions", { limit: 8 }, signal),
    load("waiting", { limit: 50 }, signal),
    load("validators", {}, signal),
    load("assets", { limit: 4 }, signal),
  ]);
  rememberAssets(assets.items);
  const transactions = receiptTable(
    newest.items,
    newest.next ? "No recent block holds a transaction." : "No transaction has been stored yet.",
    "newest",
  );
  const body = [
    h("h1.unseen", "Overview"),
    figures(blocks.items[0], stats),
    blockStrip(blocks.items, waiting),
    activityCharts(stats.seconds),
    h(
      "div.beside",
      card("Newest transactions", transactions, h("a", { href: url("transactions") }, "All")),
      h("div.pile", validatorCard(set, usualLag(blocks.items)), assets.items.length > 0 && assetCard(assets.items)),
    ),
  ];
  return { title: "Overview", body, live: true };
}
