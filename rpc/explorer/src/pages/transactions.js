import { loadReceipts } from "../data/receipts.js";
import { h } from "../dom.js";
import { receiptTable } from "../ui/receipts.js";
import { pager, pageWanted } from "../ui/table.js";
import { heading, tabs } from "../ui/widgets.js";
import { url } from "../urls.js";

/** @import { PageLoader } from "../types.js" */

/** @type {PageLoader} */
export async function transactions(route, signal) {
  const isStored = route.page === "transactions";
  const page = await loadReceipts(isStored ? "transactions" : "waiting", pageWanted(route), signal);
  const noneStored = page.next ? "These blocks hold no transaction." : "No transaction has been stored yet.";
  const none = isStored ? noneStored : "Nothing is waiting on this node.";
  const choices = tabs([
    ["In blocks", url("transactions"), isStored],
    ["Waiting", url("waiting"), !isStored],
  ]);
  const body = [
    heading("Transactions", h("div.aside", choices)),
    h("section.card", receiptTable(page.items, none, isStored ? "newest" : "waiting"), pager(route, page)),
  ];
  return { title: "Transactions", body, live: !isStored || !route.parameters.cursor };
}
