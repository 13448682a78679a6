import { load } from "../data/directory.js";
import { h } from "../dom.js";
import { counted, duration, grouped, measured } from "../format/numbers.js";
import { age } from "../format/time.js";
import { activityCharts, summarise } from "../ui/activity.js";
import { blockStrip } from "../ui/blocks.js";
import { health, memberName } from "../ui/members.js";
import { receiptTable } from "../ui/receipts.js";
import { blockLink } from "../ui/values.js";
import { card, lines, tiles } from "../ui/widgets.js";
import { url } from "../urls.js";

/** @import { Block, PageLoader, Stats, Validators } from "../types.js" */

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
      `in the last ${RECENT_SECONDS} seconds`,
    ],
    ["Time to finality", typicalMs === undefined ? "–" : duration(typicalMs), "median, last 5 minutes"],
    ["On the fast path", all ? `${Math.floor(fastPercent * 10) / 10}%` : "–", `of ${grouped(all)} in 5 minutes`],
    ["Accounts", h("a", { href: url("accounts") }, grouped(accounts)), "on the ledger"],
  ]);
}

/** @param {Validators} set */
function validatorCard(set) {
  const members = lines(set.validators.map((member) => [memberName(member, set), health(member, set)]));
  const quorum = `A block needs ${set.quorum} of ${counted(set.validators.length, "validator")}.`;
  return card(
    "Validators",
    [h("div.roster", members), h("p.note", quorum)],
    h("a", { href: url("validators") }, "Details"),
  );
}

/** @type {PageLoader} */
export async function overview(_route, signal) {
  const [stats, blocks, newest, waiting, set] = await Promise.all([
    load("stats", {}, signal),
    load("blocks", { limit: 7 }, signal),
    load("transactions", { limit: 8 }, signal),
    load("waiting", { limit: 50 }, signal),
    load("validators", {}, signal),
  ]);
  const transactions = receiptTable(newest.items, "No transaction has been stored yet.");
  const body = [
    h("h1.unseen", "Overview"),
    figures(blocks.items[0], stats),
    blockStrip(blocks.items, waiting),
    activityCharts(stats.seconds),
    h(
      "div.beside",
      card("Newest transactions", transactions, h("a", { href: url("transactions") }, "All")),
      validatorCard(set),
    ),
  ];
  return { title: "Overview", body, live: true };
}
