import { learnAccounts, load, nameOf } from "../data/directory.js";
import { ApiError } from "../data/http.js";
import { h } from "../dom.js";
import { readings, unicodeForms } from "../format/query.js";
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

/**
 * The matches of the first reading that has any.
 * @param {string} query
 * @param {AbortSignal} signal
 */
async function find(query, signal) {
  let doubt;
  for (const reading of readings(query)) {
    const answers = await Promise.allSettled(unicodeForms(reading).map((q) => load("search", { q }, signal)));
    const matches = answers.flatMap((answer) => (answer.status === "fulfilled" ? answer.value.items : []));
    if (matches.length > 0) return [...new Map(matches.map((match) => [urlOf(match), match])).values()];
    const error = answers.find((answer) => answer.status === "rejected")?.reason;
    // A node that lags or has pruned cannot say that there is nothing, but it may still find a later reading.
    if (error instanceof ApiError && ["unavailable", "pruned"].includes(error.reason)) doubt = error;
    else if (error && error.reason !== "invalid_parameter") throw error;
  }
  if (doubt) throw doubt;
  return [];
}

/** @type {PageLoader} */
export async function search(route, signal) {
  const query = route.parameters.q?.trim() ?? "";
  const matches = await find(query, signal);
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
