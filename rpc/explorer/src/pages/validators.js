import { load } from "../data/directory.js";
import { h } from "../dom.js";
import { grouped } from "../format/numbers.js";
import { health, lagOf, memberName, usualLag } from "../ui/members.js";
import { perishable } from "../ui/perishable.js";
import { pager, pageWanted, table } from "../ui/table.js";
import { blockLink, hashLink, nodeLink, shortHash, userText } from "../ui/values.js";
import { card, heading, tiles } from "../ui/widgets.js";
import { subjectInWords } from "../words/actions.js";

/** @import { Block, Evidence, Member, PageLoader, Validators } from "../types.js" */

const RECENT_BLOCKS = 20;

/**
 * @param {Member} member
 * @param {Block[]} certified Oldest first
 */
function signatures({ key }, certified) {
  const signed = certified.map((block) => block.certificate?.signatures.some((signer) => signer.key === key));
  const label = `In ${signed.filter(Boolean).length} of the last ${signed.length} certificates`;
  return h(
    "span.ticks",
    { role: "img", "aria-label": label, title: label },
    ...signed.map((has) => h(has ? "i.good" : "i")),
  );
}

/**
 * @param {Member[]} members
 * @param {Validators} set
 * @param {{ current: string, usual: number, certified?: Block[] }} options
 */
function memberTable(members, set, { current, usual, certified }) {
  return table(members, {
    key: (member) => member.key,
    current,
    none: "There are none.",
    columns: [
      ["Name", (member) => memberName(member, set), "wide"],
      ["Key", (member) => shortHash(member.key)],
      ["Health", (member) => health(member, set, usual)],
      !!certified?.length && ["Has signed", (member) => signatures(member, certified)],
      ["Height", (member) => grouped(member.height ?? "–"), "right"],
      ["Lag", (member) => perishable(h("span", grouped(lagOf(member, set) ?? "–"))), "right"],
    ],
  });
}

/** @param {Evidence[]} evidence */
function evidenceTable(evidence) {
  return table(evidence, {
    key: (item) => item.id,
    none: "No validator has been caught signing two things where it may sign one.",
    columns: [
      ["Validator", (item) => nodeLink(item.accused)],
      ["Proof", (item) => hashLink("transaction", item.id)],
      ["Offence", (item) => `Signed ${subjectInWords(item.subject)}`, "wide"],
      ["Epoch", (item) => grouped(item.epoch), "right"],
      ["Block", (item) => blockLink(item.block), "right"],
    ],
  });
}

/** @type {PageLoader} */
export async function validators(route, signal) {
  const [set, evidence, blocks] = await Promise.all([
    load("validators", {}, signal),
    load("evidence", pageWanted(route), signal),
    load("blocks", { limit: RECENT_BLOCKS }, signal),
  ]);
  const all = [...set.validators, ...set.observers, ...(set.next?.validators ?? [])];
  const current = all.find(({ key, name }) => key === route.id || name === route.id)?.key ?? "";
  const certified = blocks.items.filter((block) => block.certificate).reverse();
  const usual = usualLag(blocks.items);
  const connected = set.validators.filter((member) => member.connected).length;
  const note =
    "The marks are the newest blocks. A certificate needs only a quorum, so a healthy validator may be missing from some.";
  const body = [
    heading("Validators"),
    route.id &&
      !current &&
      h("p.outcome.warn", h("span", userText(route.id), " is not a validator or an observer now.")),
    tiles([
      ["Leader", userText(set.leader), `in view ${grouped(set.view)}`],
      ["Connected", perishable(h("span", `${connected} of ${set.validators.length}`)), "to this node"],
      ["Quorum", `${set.quorum}`, `so ${set.tolerated_faults || "none"} may fail or lie`],
      ["Epoch", grouped(set.epoch), "this set's first block"],
    ]),
    card("Validators", [memberTable(set.validators, set, { current, usual, certified }), h("p.note", note)]),
    set.next &&
      card(
        `Validators from block ${grouped(set.next.epoch)}`,
        memberTable(set.next.validators, set, { current, usual }),
      ),
    set.observers.length > 0 && card("Observers", memberTable(set.observers, set, { current, usual })),
    card("Evidence", [evidenceTable(evidence.items), pager(route, evidence)]),
  ];
  return { title: "Validators", body, live: true };
}
