import { assetAt, learnAccounts, load, readAssets, remember } from "../data/directory.js";
import { ApiError, orNull, orOldestHeight } from "../data/http.js";
import { h } from "../dom.js";
import { grouped, percent } from "../format/numbers.js";
import { capitalised, shortened } from "../format/text.js";
import { moment } from "../format/time.js";
import { issuerWarning } from "../ui/assets.js";
import { pager, pageWanted, table } from "../ui/table.js";
import { accountLink, blockLink, fullHash, hashLink, userText } from "../ui/values.js";
import { badge, card, chips, facts, heading, lines, meter, notice } from "../ui/widgets.js";
import { url } from "../urls.js";
import { accountsIn, changeInWords, parameterInWords } from "../words/changes.js";
import { actionOf } from "../words/legs.js";
import { outcomeInWords, statusBadge } from "../words/outcomes.js";
import { keysToCheck, whatItReplaces } from "../words/review.js";

/** @import { Governance, PageLoader, Proposal, Receipt } from "../types.js" */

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

/**
 * The assets whose issuers it has set, and where that change still waits.
 * @param {Proposal} shown
 */
function waitingAssets({ status, changes }) {
  const assets = changes.flatMap((change) => {
    if (status !== "executed" || change.type !== "set_issuer") return [];
    const asset = assetAt(change.asset);
    return asset?.next_issuer && asset.next_issuer.issuer?.key === (change.issuer ?? undefined) ? [asset] : [];
  });
  return [...new Set(assets)];
}

/** @param {Proposal} shown */
function standing(shown) {
  return chips([statusBadge(shown), waitingAssets(shown).length > 0 && badge("bad", "Issuer changing")]);
}

/** @param {Governance} governance */
function rules({ admins, threshold, registrars, reserved_prefixes, parameters, rules_version, next_rules }) {
  const prefixes = reserved_prefixes.map(({ prefix, registrar }) => [
    "“",
    userText(prefix),
    "” for ",
    accountLink(registrar),
  ]);
  const roles = facts([
    ["Admins", admins.length ? chips(admins.map(accountLink)) : "None, so this ledger can never be changed"],
    admins.length > 0 && ["Approvals needed", `${threshold} of ${admins.length}`],
    ["Registrars", registrars.length ? chips(registrars.map(accountLink)) : "None"],
    prefixes.length > 0 && ["Reserved prefixes", lines(prefixes)],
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
      ["Status", standing],
      ["Changes", firstChanges, "wide"],
      ["Proposer", (item) => accountLink(item.proposer)],
      ["Approvals", progress],
      ["Block", (item) => blockLink(item.block), "right"],
    ],
  });
  const body = [heading("Proposals"), h("section.card", rows, pager(route, page)), rules(governance)];
  return { title: "Proposals", body, live: true };
}

/**
 * @param {Proposal} shown
 * @param {Governance} governance
 */
function steps(shown, governance) {
  const items = shown.changes.map((change) => {
    const replaced = shown.status === "open" ? whatItReplaces(change, shown, governance) : [];
    const remarks = [...keysToCheck(change), ...replaced].map((line) => line && h("div.remark", line));
    return h("li", changeInWords(change), remarks);
  });
  return h("ol.steps", items);
}

/**
 * For a transaction that proposes something of which the ledger has no record.
 * @param {Receipt} receipt
 */
function withoutRecord(receipt) {
  const [title, words] =
    receipt.status === "succeeded"
      ? ["This proposal closed long ago", "The ledger no longer remembers how it ended."]
      : ["This proposal has not been made", outcomeInWords(receipt)];
  const link = h("a.button", { href: url("transaction", receipt.id) }, "See its transaction");
  return { title, body: notice("flag", title, h("p", words), link), live: receipt.status === "pending" };
}

/**
 * An approver goes by the present issuers and policies, so those are read anew.
 * @param {Proposal} shown
 * @param {Governance} governance
 * @param {AbortSignal} signal
 */
async function learnAbout({ changes }, governance, signal) {
  governance.admins.forEach(remember);
  const codes = changes.flatMap((change) => ("asset" in change ? [change.asset] : []));
  await readAssets(codes, signal);
  await learnAccounts([...changes.flatMap(accountsIn), ...codes.map((code) => assetAt(code)?.issuer)], signal);
}

/** @type {PageLoader} */
export async function proposal(route, signal) {
  const [shown, receipt, governance] = await Promise.all([
    orNull(load("proposals/{id}", { id: route.id }, signal)),
    orOldestHeight(orNull(load("transactions/{id}", { id: route.id }, signal))),
    load("governance", {}, signal),
  ]);
  if (!shown) {
    if (receipt && typeof receipt === "object" && actionOf(receipt.transaction).action.type === "propose")
      return withoutRecord(receipt);
    throw new ApiError("not_found", "no proposal has this id, or it closed long ago");
  }
  await learnAbout(shown, governance, signal);
  const waiting = waitingAssets(shown);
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
  const body = [
    heading("Proposal", statusBadge(shown)),
    waiting.map(issuerWarning),
    card("Changes", steps(shown, governance), "They run in order, all or none"),
    h("section.card", about),
  ];
  return { title: `Proposal ${shortened(shown.id)}`, body, live: shown.status === "open" || waiting.length > 0 };
}
