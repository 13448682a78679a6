import { learnAccounts, load } from "../data/directory.js";
import { orNull, orOldestHeight } from "../data/http.js";
import { h } from "../dom.js";
import { grouped, percent } from "../format/numbers.js";
import { capitalised, shortened } from "../format/text.js";
import { moment } from "../format/time.js";
import { pager, pageWanted, table } from "../ui/table.js";
import { accountLink, blockLink, fullHash, hashLink, userText } from "../ui/values.js";
import { card, chips, facts, heading, lines, meter } from "../ui/widgets.js";
import { url } from "../urls.js";
import { accountsIn, changeInWords, parameterInWords } from "../words/changes.js";
import { statusBadge } from "../words/outcomes.js";

/** @import { Governance, PageLoader, Proposal } from "../types.js" */

const MAX_CHANGES = 3;

/** @param {Proposal} shown */
function progress({ approvals, threshold }) {
  if (threshold === null) return `${approvals.length}`;
  const share = Math.min(100, percent(approvals.length, threshold));
  return h("div.share", meter([["accent", share]]), h("span.whole", `${approvals.length} of ${threshold}`));
}

/** @param {Proposal} shown */
function firstChanges({ changes }) {
  const more = changes.length > MAX_CHANGES ? [h("span.muted", `and ${changes.length - MAX_CHANGES} more`)] : [];
  return lines([...changes.slice(0, MAX_CHANGES).map(changeInWords), ...more]);
}

/** @param {Governance} governance */
function rules({ admins, threshold, registrars, parameters, rules_version, next_rules }) {
  const roles = facts([
    ["Admins", admins.length ? chips(admins.map(accountLink)) : "None, so this ledger can never be changed"],
    admins.length > 0 && ["Approvals needed", `${threshold} of ${admins.length}`],
    ["Registrars", registrars.length ? chips(registrars.map(accountLink)) : "None"],
  ]);
  const settings = Object.entries(parameters).map(parameterInWords);
  const next = next_rules && `, and ${next_rules.version} from block ${grouped(String(next_rules.from_height))}`;
  settings.push(["rules", `Version ${rules_version}${next ?? ""}`]);
  return h(
    "div.halves",
    card("Roles", roles),
    card("Parameters", facts(settings.map(([name, value]) => [capitalised(name), value]))),
  );
}

/** @type {PageLoader} */
export async function proposals(route, signal) {
  const [page, governance] = await Promise.all([
    load("proposals", pageWanted(route), signal),
    load("governance", {}, signal),
  ]);
  await learnAccounts(
    page.items.flatMap(({ changes }) => changes.slice(0, MAX_CHANGES).flatMap(accountsIn)),
    signal,
  );
  const rows = table(page.items, {
    key: (item) => item.id,
    none: "Nothing has been proposed.",
    columns: [
      ["Proposal", (item) => hashLink("proposal", item.id)],
      ["Status", statusBadge],
      ["Changes", firstChanges, "wide"],
      ["Proposer", (item) => accountLink(item.proposer)],
      ["Approvals", progress],
      ["Block", (item) => blockLink(item.block), "right"],
    ],
  });
  const body = [heading("Proposals"), h("section.card", rows, pager(route, page)), rules(governance)];
  return { title: "Proposals", body, live: true };
}

/** @type {PageLoader} */
export async function proposal(route, signal) {
  const [shown, receipt] = await Promise.all([
    load("proposals/{id}", { id: route.id }, signal),
    orOldestHeight(orNull(load("transactions/{id}", { id: route.id }, signal))),
  ]);
  await learnAccounts(shown.changes.flatMap(accountsIn), signal);
  const memo = typeof receipt === "object" && receipt?.transaction.memo;
  const about = facts([
    ["Transaction", fullHash(shown.id, url("transaction", shown.id))],
    ["Proposer", accountLink(shown.proposer)],
    !!memo && ["Memo", userText(memo)],
    ["Proposed in block", blockLink(shown.block)],
    shown.executed_in !== null && ["Executed in block", blockLink(shown.executed_in)],
    ["open", "lapsed"].includes(shown.status) && ["Lapses", moment(shown.lapses_at)],
    shown.threshold !== null && ["Approvals", progress(shown)],
    ["Approved by", chips(shown.approvals.map(accountLink))],
  ]);
  const changes = h("ol.steps", ...shown.changes.map((change) => h("li", changeInWords(change))));
  const body = [
    heading("Proposal", statusBadge(shown)),
    card("Changes", changes, "They run in order, all or none"),
    h("section.card", about),
  ];
  return { title: `Proposal ${shortened(shown.id)}`, body, live: shown.status === "open" };
}
