import { load } from "../data/directory.js";
import { h } from "../dom.js";
import { grouped } from "../format/numbers.js";
import { pager, pageWanted, table } from "../ui/table.js";
import { accountLink, amount, hashLink } from "../ui/values.js";
import { badge, chips, heading } from "../ui/widgets.js";

/** @import { Account, PageLoader } from "../types.js" */

const MAX_BALANCES = 3;

/** @param {Account} account */
function balances(account) {
  const owned = Object.entries(account.balances).filter(([, units]) => units !== "0");
  if (owned.length === 0) return h("span.muted", "Nothing");
  const shown = owned.slice(0, MAX_BALANCES).map(([code, units]) => h("div", amount(units, code)));
  return [shown, owned.length > MAX_BALANCES && h("div.muted", `and ${owned.length - MAX_BALANCES} more`)];
}

/** @param {Account} account */
function name(account) {
  const frozen = account.frozen.length > 0 && badge("bad", "Frozen");
  return chips([accountLink(account), account.signers && badge("ordered", "Joint"), frozen]);
}

/** @type {PageLoader} */
export async function accounts(route, signal) {
  const page = await load("accounts", pageWanted(route), signal);
  const rows = table(page.items, {
    key: (account) => account.key,
    none: "There are no accounts here.",
    columns: [
      ["Account", name, "wide"],
      ["Key", (account) => hashLink("account", account.key)],
      ["Next nonce", (account) => grouped(account.next_nonce), "right"],
      ["Available", balances, "right"],
    ],
  });
  return { title: "Accounts", body: [heading("Accounts"), h("section.card", rows, pager(route, page))], live: true };
}
