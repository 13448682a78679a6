import { learnAccounts, load } from "../data/directory.js";
import { orNull, orOldestHeight } from "../data/http.js";
import { h } from "../dom.js";
import { grouped } from "../format/numbers.js";
import { shortened } from "../format/text.js";
import { historyFilter, historyForm } from "../ui/history.js";
import { holdTable } from "../ui/holds.js";
import { avatar } from "../ui/icons.js";
import { receiptTable } from "../ui/receipts.js";
import { pager, pageWanted, table } from "../ui/table.js";
import { accountLink, assetLink, fullHash, quantity, userText } from "../ui/values.js";
import { badge, card, chips, empty, facts, form, heading, tabs } from "../ui/widgets.js";
import { url, urlWith } from "../urls.js";
import { quorumInWords } from "../words/actions.js";
import { prunedInWords } from "../words/pruned.js";

/** @import { Account, Governance, PageLoader } from "../types.js" */
/** @import { Route } from "../urls.js" */

/** @param {Account} shown */
function balanceTable({ balances, held, frozen }) {
  /** @param {string} code */
  const heldOf = (code) => BigInt(Object.hasOwn(held, code) ? held[code] : 0);
  /** @param {string} code */
  const total = (code) => BigInt(balances[code]) + heldOf(code);
  return table(
    Object.keys(balances).filter((code) => total(code) > 0n || frozen.includes(code)),
    {
      key: (code) => code,
      none: "This account holds nothing.",
      columns: [
        [
          "Asset",
          (code) => chips([h("strong", assetLink(code)), frozen.includes(code) && badge("bad", "Frozen")]),
          "wide",
        ],
        ["Available", (code) => quantity(balances[code], code), "right"],
        ["Held", (code) => h(heldOf(code) ? "span" : "span.muted", quantity(heldOf(code), code)), "right"],
        ["Total", (code) => h("strong", quantity(total(code), code)), "right"],
      ],
    },
  );
}

/**
 * @param {Route} route
 * @param {Account} now
 * @param {AbortSignal} signal
 */
async function balanceCard(route, now, signal) {
  const { height } = route.parameters;
  const shown = height ? await orOldestHeight(orNull(load("accounts/{id}", { id: now.key, height }, signal))) : now;
  const input = h("input", {
    name: "height",
    inputmode: "numeric",
    pattern: "\\d{1,15}",
    size: 9,
    placeholder: "newest",
    value: height,
  });
  const asOf = form(
    (values) => (location.hash = urlWith(route, values)),
    h("label.inline", "As of block", input),
    h("button.button", "Show"),
  );
  if (typeof shown === "number") return card("Balances", empty(prunedInWords(shown)), asOf);
  // Only the amounts are of that block: the freezes are today's.
  const body = shown ? balanceTable(height ? { ...shown, frozen: [] } : shown) : empty("This node has no such block.");
  return card(height ? `Balances after block ${grouped(height)}` : "Balances", body, asOf);
}

/**
 * @param {Route} route
 * @param {Account} shown
 * @param {AbortSignal} signal
 */
async function listOf(route, shown, signal) {
  const wanted = { id: shown.key, ...pageWanted(route) };
  if (route.parameters.tab === "holds") {
    const page = await load("accounts/{id}/holds", wanted, signal);
    return [holdTable(page.items), pager(route, page)];
  }
  if (route.parameters.tab === "waiting") {
    const page = await load("waiting", { account: shown.key, ...pageWanted(route) }, signal);
    return [receiptTable(page.items, "Nothing is waiting on this node.", { withBlock: false }), pager(route, page)];
  }
  const filter = historyFilter(route.parameters);
  const page = await orOldestHeight(load("accounts/{id}/transactions", { ...wanted, ...filter }, signal));
  if (typeof page === "number") return [historyForm(route, shown, signal), empty(prunedInWords(page))];
  const none = page.next
    ? "There is no recent transaction. Older ones may be on the next page."
    : Object.values(filter).some(Boolean)
      ? "No transaction matches."
      : "This account has no transactions yet.";
  return [historyForm(route, shown, signal), receiptTable(page.items, none, { withChanges: true }), pager(route, page)];
}

/**
 * @param {Account} shown
 * @param {Governance} governance
 */
function roles({ key, signers }, { admins, registrars }) {
  return [
    signers && badge("ordered", "Joint account"),
    admins.some((admin) => admin.key === key) && badge("ordered", "Admin"),
    registrars.some((registrar) => registrar.key === key) && badge("ordered", "Registrar"),
  ];
}

/** @type {PageLoader} */
export async function account(route, signal) {
  const shown = await load("accounts/{id}", { id: route.id }, signal);
  const { key, name, signers } = shown;
  const [balances, list, governance] = await Promise.all([
    balanceCard(route, shown, signal),
    listOf(route, shown, signal),
    load("governance", {}, signal),
    learnAccounts(signers?.keys ?? [], signal),
  ]);
  const { tab: current = "", height } = route.parameters;
  const choices = Object.entries({ "": "History", holds: "Open holds", waiting: "Waiting" });
  const body = [
    heading([avatar(key), name ? userText(name) : "Account"], roles(shown, governance)),
    h(
      "section.card",
      facts([
        ["Key", fullHash(key)],
        ["Next nonce", grouped(shown.next_nonce)],
        signers && ["Needs", chips([`${quorumInWords(signers)}:`, signers.keys.map(accountLink)])],
      ]),
    ),
    balances,
    h(
      "section.card",
      h(
        "div.card-head",
        tabs(choices.map(([tab, label]) => [label, url("account", route.id, { tab, height }), tab === current])),
      ),
      list,
    ),
  ];
  return { title: name ?? shortened(key), body, live: true };
}
