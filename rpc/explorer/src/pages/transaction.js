import { load } from "../data/directory.js";
import { orNull } from "../data/http.js";
import { printJson } from "../data/json.js";
import { h } from "../dom.js";
import { grouped } from "../format/numbers.js";
import { capitalised, shortened } from "../format/text.js";
import { moment } from "../format/time.js";
import { table } from "../ui/table.js";
import { accountLink, amount, blockLink, fullHash, userText } from "../ui/values.js";
import { card, chips, emblem, facts, heading } from "../ui/widgets.js";
import { describe } from "../words/actions.js";
import { actionOf, legsOf } from "../words/legs.js";
import { outcomeInWords, pathBadge, pathInWords, toneOf } from "../words/outcomes.js";
import { particulars } from "../words/particulars.js";

/** @import { PageLoader, Receipt, Transaction } from "../types.js" */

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

/** @param {Transaction} sent */
function legCard(sent) {
  const legs = legsOf(sent).map((leg, index) => ({ ...leg, index }));
  if (legs.length === 0 || ["mint", "hold"].includes(actionOf(sent).action.type)) return null;
  const rows = table(legs, {
    key: (leg) => `${leg.index}`,
    none: "",
    columns: [
      ["From", (leg) => accountLink(leg.from)],
      ["To", (leg) => accountLink(leg.to)],
      ["Amount", (leg) => amount(leg.amount, leg.asset), "right"],
    ],
  });
  if (actionOf(sent).action.type === "back_out") return card("The swap's terms", rows, "Backing out pays none of this");
  return card("Legs", rows, legs.length > 1 && "All happen, or none");
}

/**
 * @param {Receipt} receipt
 * @param {AbortSignal} signal
 */
function holdOf({ id, transaction: sent }, signal) {
  const { action } = actionOf(sent);
  const hold = action.type === "hold" ? id : "hold" in action && action.hold;
  return hold ? orNull(load("holds/{id}", { id: hold }, signal)) : null;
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
  const hold = await holdOf(receipt, signal);
  const { id, block, time, path, status, transaction: sent } = receipt;
  const { label, sentence } = describe(sent);
  const hasNonce = !["anchor", "evidence"].includes(sent.action.type);
  const body = [
    heading([label, h("span.mono.muted", shortened(id))]),
    outcome(receipt),
    h(
      "section.card",
      facts([
        ["Action", sentence],
        !!sent.memo && ["Memo", userText(sent.memo)],
        ...particulars(id, sent.action, hold),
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
    legCard(sent),
    source(receipt),
  ];
  const live = status === "pending" || (status === "succeeded" && block === null) || hold?.status === "open";
  return { title: `${label} ${shortened(id)}`, body, live };
}
