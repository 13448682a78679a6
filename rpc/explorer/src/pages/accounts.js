import { load } from "../data/directory.js";
import { h } from "../dom.js";
import { accountTable } from "../ui/accounts.js";
import { pager, pageWanted } from "../ui/table.js";
import { heading } from "../ui/widgets.js";

/** @import { PageLoader } from "../types.js" */

/** @type {PageLoader} */
export async function accounts(route, signal) {
  const page = await load("accounts", pageWanted(route), signal);
  const rows = accountTable(page.items, "There are no accounts here.");
  return { title: "Accounts", body: [heading("Accounts"), h("section.card", rows, pager(route, page))], live: true };
}
