import { learnAccounts, load, ownerOf } from "../data/directory.js";
import { orOldestHeight } from "../data/http.js";
import { ifAvailable, loadReceipts } from "../data/receipts.js";
import { h } from "../dom.js";
import { shortened } from "../format/text.js";
import { accountTable } from "../ui/accounts.js";
import { balanceCard } from "../ui/balances.js";
import { controlBadges, controlFacts, controlWarnings, signingKeyNote } from "../ui/controls.js";
import { historyFilter, historyForm, periodProblem } from "../ui/history.js";
import { holdTable } from "../ui/holds.js";
import { avatar } from "../ui/icons.js";
import { receiptTable } from "../ui/receipts.js";
import { referenceLookup } from "../ui/references.js";
import { pager, pageWanted } from "../ui/table.js";
import { userText } from "../ui/values.js";
import { badge, empty, heading, tabs } from "../ui/widgets.js";
import { url } from "../urls.js";
import { prunedInWords } from "../words/pruned.js";

/** @import { Child } from "../dom.js" */
/** @import { Account, Governance, PageLoader } from "../types.js" */
/** @import { Route } from "../urls.js" */

/** @typedef {(route: Route, shown: Account, signal: AbortSignal) => Promise<Child>} Tab */

/** @type {Tab} */
async function history(route, shown, signal) {
  const filters = historyForm(route, shown, signal);
  const problem = periodProblem(route.parameters);
  if (problem) return [filters, h("p.empty", h("span.loss", `There is no such period: ${problem}.`))];
  const filter = historyFilter(route.parameters);
  const wanted = { id: shown.key, ...pageWanted(route), ...filter };
  const page = await orOldestHeight(loadReceipts("accounts/{id}/transactions", wanted, signal));
  if (typeof page === "number") return [filters, empty(prunedInWords(page))];
  const none = page.next
    ? "There is no recent transaction. Older ones may be on the next page."
    : Object.values(filter).some(Boolean)
      ? "No transaction matches."
      : "This account has no transactions yet.";
  return [filters, receiptTable(page.items, none, "history"), pager(route, page)];
}

/** @type {Tab} */
async function holds(route, { key }, signal) {
  const page = await load("accounts/{id}/holds", { id: key, ...pageWanted(route) }, signal);
  return [holdTable(page.items), pager(route, page)];
}

/**
 * The node lists them by the key that has signed them.
 * @type {Tab}
 */
async function waiting(route, { key, signing_key: signingKey, custodian }, signal) {
  if (custodian) {
    const link = h("a", { href: url("account", custodian.key, { tab: "waiting" }) }, "its custodian's");
    return empty(["Whatever waits for this account is among ", link, " transactions."]);
  }
  const page = await loadReceipts("waiting", { account: signingKey ?? key, ...pageWanted(route) }, signal);
  return [receiptTable(page.items, "Nothing is waiting on this node.", "waiting"), pager(route, page)];
}

/** @type {Tab} */
async function opened(route, { key }, signal) {
  const page = await load("accounts", { opened_by: key, ...pageWanted(route) }, signal);
  return [accountTable(page.items, "No account is on record as opened by this one."), pager(route, page)];
}

/** @type {{ tab: string, label: string, list: Tab }[]} */
const TABS = [
  { tab: "", label: "History", list: history },
  { tab: "holds", label: "Open holds", list: holds },
  { tab: "waiting", label: "Waiting", list: waiting },
  { tab: "references", label: "References", list: (route, { key }, signal) => referenceLookup(route, key, signal) },
  { tab: "opened", label: "Opened accounts", list: opened },
];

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
  const { key, name, signers, acts_for: owner } = shown;
  if (owner) return { redirect: url("account", owner.key, { ...route.parameters, key }) };
  const { height, key: followed } = route.parameters;
  const current = TABS.find(({ tab }) => tab === route.parameters.tab) ?? TABS[0];
  const controllerKey = shown.signing_key ?? shown.custodian?.key;
  const [balances, list, governance, controller] = await Promise.all([
    balanceCard(route, shown, signal),
    current.list(route, shown, signal),
    load("governance", {}, signal),
    controllerKey ? load("accounts/{id}", { id: controllerKey }, signal) : null,
    ifAvailable(learnAccounts([...(signers?.keys ?? []), followed], signal)),
  ]);
  const isRegistrar = governance.registrars.some((registrar) => registrar.key === key);
  const choices = TABS.filter((choice) => choice.tab !== "opened" || isRegistrar || choice === current);
  const body = [
    heading([avatar(key), name ? userText(name) : "Account"], roles(shown, governance), controlBadges(shown)),
    controlWarnings(shown, controller),
    followed && ownerOf(followed)?.key === key && signingKeyNote(shown, followed),
    h("section.card", controlFacts(shown, controller, governance)),
    balances,
    h(
      "section.card.joined",
      h(
        "div.card-head",
        tabs(
          choices.map(({ tab, label }) => [
            label,
            url("account", route.id, { tab, height, key: followed }),
            tab === current.tab,
          ]),
        ),
      ),
      list,
    ),
  ];
  return { title: name ?? shortened(key), body, live: true };
}
