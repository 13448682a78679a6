import { learnAccounts, load, nameOf } from "../data/directory.js";
import { h } from "../dom.js";
import { capitalised } from "../format/text.js";
import { table } from "../ui/table.js";
import { userText } from "../ui/values.js";
import { badge, heading, notice } from "../ui/widgets.js";
import { url } from "../urls.js";

/** @import { Match, PageLoader } from "../types.js" */

/** @param {Match} match */
function urlOf({ kind, id }) {
  return url(kind === "validator" ? "validators" : kind, id);
}

/** @param {string} query */
function nothingFound(query) {
  const help =
    "Search for a block's height or hash, a transaction's id, an account's or a validator's whole name or key, an asset's code, or an anchored digest.";
  return notice(
    "search",
    "Nothing found",
    query && h("p", "This node has no match for “", userText(query), "”."),
    h("p", help),
  );
}

/** @type {PageLoader} */
export async function search(route, signal) {
  const query = route.parameters.q?.trim() ?? "";
  const matches = query ? (await load("search", { q: query }, signal)).items : [];
  if (matches.length === 0) return { title: "Nothing found", body: nothingFound(query), live: true };
  if (matches.length === 1) return { redirect: urlOf(matches[0]) };
  await learnAccounts(
    matches.map(({ kind, id }) => (kind === "account" ? id : null)),
    signal,
  );
  const rows = table(matches, {
    key: urlOf,
    none: "",
    columns: [
      ["Match", (match) => h("a", { href: urlOf(match) }, userText(nameOf(match.id) ?? match.id)), "wide"],
      ["Kind", (match) => badge("neutral", capitalised(match.kind)), "right"],
    ],
  });
  return {
    title: "Search",
    body: [heading(h("span", "Results for “", userText(query), "”")), h("section.card", rows)],
  };
}
