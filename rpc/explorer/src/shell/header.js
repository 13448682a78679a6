// What stands around every page: the search box, the sections, and how the node is doing.

import { ApiError } from "../data/http.js";
import { currentToken, setToken } from "../data/token.js";
import { byId, h } from "../dom.js";
import { patchChildren } from "../patch.js";
import { icon } from "../ui/icons.js";
import { voidPerishables } from "../ui/perishable.js";
import { userText } from "../ui/values.js";
import { url } from "../urls.js";
import { switchTheme } from "./theme.js";

/** @import { Child } from "../dom.js" */
/** @import { Status, Validators } from "../types.js" */
/** @import { Route } from "../urls.js" */

/** @type {string | undefined} */
let genesisHash;

const query = /** @type {HTMLInputElement} */ (byId("query"));
let searched = "";

export function mountHeader() {
  query.before(icon("search"));
  byId("search").addEventListener("submit", (event) => {
    event.preventDefault();
    if (query.value.trim()) location.hash = url("search", "", { q: query.value.trim() });
  });
  document.addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.ctrlKey || event.metaKey || event.target instanceof HTMLInputElement) return;
    event.preventDefault();
    query.focus();
    query.select();
  });
  byId("theme").append(icon("moon"));
  byId("theme").addEventListener("click", switchTheme);
  byId("skip").addEventListener("click", () => byId("page").focus());
  byId("forget").addEventListener("click", () => {
    setToken(null);
    location.reload();
  });
}

/**
 * A search's text stays in the box for as long as its results do, so that a miss can be corrected.
 * @param {Route} route
 */
export function showQuery({ page, parameters }) {
  const wanted = page === "search" ? (parameters.q ?? "") : "";
  if (wanted || query.value.trim() === searched) query.value = wanted;
  searched = wanted;
}

/** @param {string | undefined} section */
export function markSection(section) {
  for (const link of document.querySelectorAll("header nav a")) {
    link.ariaCurrent = section !== undefined && link.getAttribute("href") === url(section) ? "page" : null;
    if (link.ariaCurrent) link.parentElement?.scrollTo({ left: /** @type {HTMLElement} */ (link).offsetLeft - 100 });
  }
}

/**
 * @param {string} id
 * @param {Child} content
 */
function fill(id, content) {
  patchChildren(byId(id), h("div", content));
  byId(id).hidden = !content;
}

/**
 * @param {string} tone
 * @param {string} word
 * @param {Child} [warning]
 */
function showLink(tone, word, warning) {
  byId("link").className = `health ${tone}`;
  fill("link", word);
  fill("banner", warning);
}

/**
 * A node cannot tell validators that are down from those that only it cannot reach.
 * @param {Validators} set
 */
function lackOfQuorum({ validators, quorum }) {
  const reached = validators.filter((member) => member.connected).length;
  return (
    reached < quorum &&
    `This node reaches ${reached} of ${validators.length} validators, and it takes ${quorum}. Unless only this node is cut off, no payment can become final until more are back.`
  );
}

/**
 * @param {Status | ApiError} status
 * @param {Validators} [set]
 */
export function showNode(status, set) {
  byId("forget").hidden = !currentToken();
  if (status instanceof ApiError) {
    voidPerishables();
    if (status.reason === "unauthorized") {
      showLink("warn", "Locked");
      for (const id of ["chain", "node"]) fill(id, null);
    } else showLink("bad", "Offline", `What you see may be out of date: ${status.message}. Trying again…`);
    return;
  }
  // Another ledger has taken this address, and has other names and decimals.
  if ((genesisHash ??= status.genesis_hash) !== status.genesis_hash) location.reload();
  const halt = set && lackOfQuorum(set);
  if (status.ready) showLink("good", "Live");
  else if (halt) showLink("bad", "No quorum", halt);
  else
    showLink("warn", "Not ready", [
      "This node may be behind the others: ",
      userText(status.not_ready_because ?? ""),
      ".",
    ]);
  fill("chain", userText(status.chain_id));
  fill("node", ["Served by ", userText(status.name ?? "a node"), ` (${status.role}), paxledger ${status.version}`]);
}
