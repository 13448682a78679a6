import { learnAccounts, learnAssets, load } from "../data/directory.js";
import { h } from "../dom.js";
import { grouped, percent } from "../format/numbers.js";
import { pager, pageWanted, table } from "../ui/table.js";
import { accountLink, assetLink, quantity, userText } from "../ui/values.js";
import { badge, card, chips, emblem, facts, heading, meter } from "../ui/widgets.js";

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
  const [codes, issuers] = [shown.map(({ code }) => code), shown.map(({ issuer }) => issuer)];
  return Promise.all([learnAssets(codes, signal), learnAccounts(issuers, signal)]);
}

/** @type {PageLoader} */
export async function assets(route, signal) {
  const page = await load("assets", pageWanted(route), signal);
  await learnAbout(page.items, signal);
  const rows = table(page.items, {
    key: ({ code }) => code,
    none: "There are no assets here.",
    columns: [
      ["Asset", ({ code }) => h("div.identity", emblem("neutral", "coin"), h("strong", assetLink(code))), "wide"],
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
      ["Account", (holder) => chips([accountLink(holder), holder.frozen && badge("bad", "Frozen")]), "wide"],
      ["Share of the supply", (holder) => share(holder, shown), "wide"],
      ["Held", ({ held }) => h(held === "0" ? "span.muted" : "span", quantity(held, code)), "right"],
      ["Available", (holder) => quantity(holder.balance, code), "right"],
    ],
  });
  const about = facts([
    ["Supply", h("strong", quantity(shown.supply, code), " ", userText(code))],
    ["Issuer", issuerOf(shown)],
    ["Decimals", `${shown.decimals}`],
    ["Frozen accounts", grouped(shown.frozen_accounts)],
  ]);
  const body = [
    heading(userText(code), badge("neutral", "Asset")),
    h("section.card", about),
    card("Holders", [holders, pager(route, page)], "As of the newest block, by key"),
  ];
  return { title: code, body, live: true };
}
