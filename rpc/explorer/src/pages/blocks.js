import { load } from "../data/directory.js";
import { loadReceipts } from "../data/receipts.js";
import { h } from "../dom.js";
import { counted, grouped } from "../format/numbers.js";
import { moment } from "../format/time.js";
import { blockTable, partsInWords, partsMeter } from "../ui/blocks.js";
import { icon } from "../ui/icons.js";
import { receiptTable } from "../ui/receipts.js";
import { itemsBefore, pager, pageWanted } from "../ui/table.js";
import { fullHash, nodeLink } from "../ui/values.js";
import { badge, card, chips, empty, facts, heading } from "../ui/widgets.js";
import { url } from "../urls.js";

/** @import { Block, Page, PageLoader, Receipt } from "../types.js" */
/** @import { Route } from "../urls.js" */

/** @type {PageLoader} */
export async function blocks(route, signal) {
  const page = await load("blocks", pageWanted(route), signal);
  const body = [heading("Blocks"), h("section.card", blockTable(page.items), pager(route, page))];
  return { title: "Blocks", body, live: !route.parameters.cursor };
}

/** @param {Block} shown */
function header(shown) {
  const { certificate, transaction_count: count } = shown;
  return facts([
    ["Time", moment(shown.time)],
    ["Transactions", count ? h("div.parts", `${grouped(count)}: ${partsInWords(shown)}`, partsMeter(shown)) : "None"],
    certificate && ["Signed by", chips(certificate.signatures.map(nodeLink))],
    certificate && ["Decided in", `View ${grouped(certificate.view)} of epoch ${grouped(certificate.epoch)}`],
    ["Hash", fullHash(shown.hash)],
    certificate && ["Parent", fullHash(shown.parent, url("block", shown.parent))],
    ["State root", fullHash(shown.state_root)],
    ["Transactions root", fullHash(shown.transactions_root)],
  ]);
}

/**
 * @param {Route} route
 * @param {Block} shown
 * @param {Page<Receipt>} page
 */
function parts(route, { commuting_count: commuting, transaction_count: all }, page) {
  const split = Math.max(0, commuting - itemsBefore(route));
  /** @type {(title: string, count: number, receipts: Receipt[], note: string) => HTMLElement | false} */
  const part = (title, count, receipts, note) =>
    receipts.length > 0 &&
    card(title, receiptTable(receipts, "", "block"), `${counted(count, "transaction")}, ${note}`);
  return h(
    "div.card.joined",
    page.items.length === 0 && empty("This block holds no transactions."),
    part("Commuting part", commuting, page.items.slice(0, split), "with the same result in any order"),
    part("Ordered part", all - commuting, page.items.slice(split), "run one by one after the commuting part"),
    pager(route, page),
  );
}

/** @type {PageLoader} */
export async function block(route, signal) {
  const [shown, status] = await Promise.all([
    load("blocks/{id}", { id: route.id }, signal),
    load("status", {}, signal),
  ]);
  const { height } = shown;
  const page = await loadReceipts("blocks/{id}/transactions", { id: height, ...pageWanted(route) }, signal);
  /** @type {(to: number, label: string, symbol: "back" | "arrow") => HTMLElement} */
  const step = (to, label, symbol) => {
    const exists = to >= 0 && to <= status.height;
    return h(
      "a.button",
      { href: exists && url("block", to), "aria-disabled": !exists && "true", "aria-label": label, role: "link" },
      icon(symbol),
    );
  };
  const title = `Block ${grouped(height)}`;
  const steps = h("div.aside", step(height - 1, "Previous block", "back"), step(height + 1, "Next block", "arrow"));
  const body = [
    heading(title, height === 0 && badge("neutral", "Genesis"), steps),
    h("section.card", header(shown)),
    parts(route, shown, page),
  ];
  return { title, body, live: height >= status.height || route.id === "latest" };
}
