import { learnAccounts, load, rememberAssets } from "../data/directory.js";
import { h } from "../dom.js";
import { grouped, percent } from "../format/numbers.js";
import { assetBadges, assetLabel, freezeBadge, issuerWarning } from "../ui/assets.js";
import { pager, pageWanted, table } from "../ui/table.js";
import { accountLink, quantity, userText } from "../ui/values.js";
import { badge, card, chips, emblem, facts, heading, lines, meter } from "../ui/widgets.js";
import { powersIn } from "../words/policy.js";

/** @import { Asset, Holder, PageLoader } from "../types.js" */

/** @param {Asset} shown */
function issuerOf({ issuer }) {
  return issuer ? accountLink(issuer) : h("span.muted", "None");
}

/**
 * @param {Asset[]} shown
 * @param {AbortSignal} signal
 */
function learnAbout(shown, signal) {
  rememberAssets(shown);
  const issuers = shown.map(({ issuer }) => issuer);
  return learnAccounts(issuers, signal);
}

/** @type {PageLoader} */
export async function assets(route, signal) {
  const page = await load("assets", pageWanted(route), signal);
  await learnAbout(page.items, signal);
  const rows = table(page.items, {
    key: ({ code }) => code,
    none: "There are no assets here.",
    columns: [
      ["Asset", ({ code }) => h("div.identity", emblem("neutral", "coin"), assetLabel(code)), "wide"],
      ["Issuer", issuerOf],
      ["Decimals", ({ decimals }) => `${decimals}`, "right"],
      ["Frozen accounts", (item) => grouped(item.frozen_accounts), "right"],
      ["Supply", ({ supply, code }) => quantity(supply, code), "right"],
    ],
  });
  return { title: "Assets", body: [heading("Assets"), h("section.card", rows, pager(route, page))], live: true };
}

/**
 * @param {Holder} holder
 * @param {Asset} shown
 */
function share({ balance, held }, { supply }) {
  const owned = BigInt(balance) + BigInt(held);
  const part = percent(owned, supply);
  return h(
    "div.share",
    meter([["accent", part]]),
    h("span.number", part === 0 && owned > 0n ? "<0.01%" : `${part.toFixed(2)}%`),
  );
}

/** @param {Holder} holder */
function bar({ frozen, may_receive: mayReceive }) {
  return frozen ? freezeBadge(mayReceive) : !mayReceive && badge("bad", "Not approved");
}

/** @param {Asset} shown */
function policyOf({ policy }) {
  const powers = powersIn(policy).map(({ meaning }) => meaning);
  return powers.length > 0 ? lines(powers) : "It cannot be seized, and a holder needs no approval.";
}

/** @type {PageLoader} */
export async function asset(route, signal) {
  const [shown, page] = await Promise.all([
    load("assets/{id}", { id: route.id }, signal),
    load("assets/{id}/holders", { id: route.id, ...pageWanted(route) }, signal),
  ]);
  await learnAbout([shown], signal);
  const { code } = shown;
  const holders = table(page.items, {
    key: (holder) => holder.key,
    none: "Nobody holds this asset.",
    columns: [
      ["Account", (holder) => chips([accountLink(holder), bar(holder)]), "wide"],
      ["Share of the supply", (holder) => share(holder, shown), "wide"],
      ["Held", ({ held }) => h(held === "0" ? "span.muted" : "span", quantity(held, code)), "right"],
      ["Available", (holder) => quantity(holder.balance, code), "right"],
    ],
  });
  const about = facts([
    ["Supply", h("strong", quantity(shown.supply, code), " ", userText(code))],
    ["Issuer", issuerOf(shown)],
    ["Policy", policyOf(shown)],
    ["Decimals", `${shown.decimals}`],
    ["Frozen accounts", grouped(shown.frozen_accounts)],
  ]);
  const body = [
    heading(userText(code), badge("neutral", "Asset"), assetBadges(shown)),
    issuerWarning(shown),
    h("section.card", about),
    card("Holders", [holders, pager(route, page)], "As of the newest block, by key"),
  ];
  return { title: code, body, live: true };
}
