import { get } from "../data/api.js";
import { assetAt, learnAccounts, load } from "../data/directory.js";
import { holdAt } from "../data/holds.js";
import { printJson } from "../data/json.js";
import { ifAvailable, learnAbout } from "../data/receipts.js";
import { h } from "../dom.js";
import { grouped } from "../format/numbers.js";
import { capitalised, shortened } from "../format/text.js";
import { moment } from "../format/time.js";
import { assetBadges, assetLabel } from "../ui/assets.js";
import { holdCard } from "../ui/holds.js";
import { legCards } from "../ui/legs.js";
import { accountLink, blockLink, fullHash, referenceLink, userText } from "../ui/values.js";
import { chips, emblem, facts, heading, lines, warning } from "../ui/widgets.js";
import { describe } from "../words/actions.js";
import { doubtAbout } from "../words/anchors.js";
import { authority, delegations } from "../words/authority.js";
import { actionOf, layersOf, legsOf, referenceOf } from "../words/legs.js";
import { outcomeInWords, pathBadge, pathInWords, toneOf } from "../words/outcomes.js";
import { particulars } from "../words/particulars.js";

/** @import { PageLoader, Receipt, Transaction } from "../types.js" */
/** @import { Fact } from "../ui/widgets.js" */

/** @param {Receipt} receipt */
function outcome(receipt) {
  const { status, reason } = receipt;
  const symbol = status === "succeeded" ? "check" : status === "pending" ? "clock" : "cross";
  const words = h(
    "div",
    h("strong", capitalised(status)),
    reason && h("code", reason),
    h("p", outcomeInWords(receipt)),
  );
  return h(`section.outcome.${toneOf(receipt)}`, { role: "status" }, emblem(toneOf(receipt), symbol), words);
}

/**
 * @param {Receipt} receipt
 * @param {AbortSignal} signal
 */
function holdOf({ id, transaction: sent }, signal) {
  const { action } = actionOf(sent);
  const hold = action.type === "hold" ? id : "hold" in action && action.hold;
  return hold ? ifAvailable(load("holds/{id}", { id: hold }, signal)) : null;
}

/**
 * A receipt does not say whether an anchor's key spoke for its account. The digest's list does.
 * @param {Receipt} receipt
 * @param {AbortSignal} signal
 */
async function anchorWarning({ id, block, transaction: { action } }, signal) {
  if (action.type !== "anchor") return null;
  const page = await ifAvailable(get("anchors/{id}", { id: action.digest, from: block, limit: 1000 }, signal));
  const listed = page?.items.find((item) => item.id === id);
  const doubt = listed && doubtAbout(listed);
  return doubt && warning("anchor", "bad", "This anchor may not be the account's word", doubt.meaning);
}

/**
 * @param {Receipt} receipt
 * @param {AbortSignal} signal
 */
async function authorityOf(receipt, signal) {
  const steps = delegations(receipt);
  // Without this, a signing key would be taken for a custodian.
  if (steps.length > 0) await learnAccounts([receipt.transaction.sender], signal);
  const doubted = receipt.status === "succeeded" ? [] : steps;
  const accounts = await Promise.all(
    doubted.map(({ account: id }) => ifAvailable(get("accounts/{id}", { id }, signal))),
  );
  return authority(
    receipt,
    accounts.flatMap((account) => account ?? []),
  );
}

/**
 * Those who have signed it, any of whom may have used a signing key.
 * @param {Transaction} sent
 */
function signersOf(sent) {
  const cosigners = layersOf(sent).flatMap(({ action }) => ("signatures" in action ? action.signatures : []));
  return sent.action.type === "evidence" ? [] : [sent.sender, ...cosigners.map(({ key }) => key)];
}

/**
 * @param {Transaction} sent
 * @returns {Fact}
 */
function policies(sent) {
  const { action } = actionOf(sent);
  const own = "asset" in action ? action.asset : "hold" in action && holdAt(action.hold)?.asset;
  const codes = new Set(own ? [own] : legsOf(sent).map(({ asset }) => asset));
  const marked = [...codes].filter((code) => assetBadges(assetAt(code)).length > 0);
  return marked.length > 0 && [marked.length > 1 ? "Assets" : "Asset", lines(marked.map((code) => assetLabel(code)))];
}

/** @param {Receipt} receipt */
function source(receipt) {
  const printed = printJson(receipt).split("\n");
  return h(
    "details.card",
    h("summary", "As JSON"),
    h(
      "pre",
      { tabindex: 0 },
      printed.map((line) => [userText(line), "\n"]),
    ),
  );
}

/** @type {PageLoader} */
export async function transaction(route, signal) {
  const receipt = await load("transactions/{id}", { id: route.id }, signal);
  const { id, block, time, path, status, transaction: sent } = receipt;
  const [hold, doubt, actingFor] = await Promise.all([
    holdOf(receipt, signal),
    anchorWarning(receipt, signal),
    authorityOf(receipt, signal),
    learnAbout([receipt], signal),
    ifAvailable(learnAccounts(signersOf(sent), signal)),
  ]);
  const { label, sentence } = describe(receipt);
  const reference = referenceOf(sent);
  const hasNonce = !["anchor", "evidence"].includes(sent.action.type);
  const body = [
    heading([label, h("span.mono.muted", shortened(id))]),
    outcome(receipt),
    doubt,
    h(
      "section.card",
      facts([
        ["Action", sentence],
        actingFor,
        !!reference && ["Reference", referenceLink(actionOf(sent).actor, reference)],
        !!sent.memo && ["Memo", userText(sent.memo)],
        ...particulars(receipt),
        policies(sent),
      ]),
      facts([
        ["Id", fullHash(id)],
        sent.action.type !== "evidence" && ["Sender", accountLink(sent.sender)],
        hasNonce && ["Nonce", grouped(sent.nonce)],
        !!path && ["Path", chips([pathBadge(receipt), h("span.muted", pathInWords(receipt))])],
        block !== null && ["Block", blockLink(block)],
        !!time && ["Time", moment(time)],
        !!sent.expires_at && ["Valid until", moment(sent.expires_at)],
      ]),
    ),
    hold && holdCard(hold),
    legCards(sent),
    source(receipt),
  ];
  const live = status === "pending" || (status === "succeeded" && block === null) || hold?.status === "open";
  return { title: `${label} ${shortened(id)}`, body, live };
}
