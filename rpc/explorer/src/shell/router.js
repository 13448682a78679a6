// Loads the page that the URL names, and keeps it fresh.

import { ApiError } from "../data/http.js";
import { byId, h } from "../dom.js";
import { visible } from "../format/text.js";
import { PAGES } from "../pages/index.js";
import { patchChildren } from "../patch.js";
import { currentRoute } from "../urls.js";
import { arrive, departure } from "./arrival.js";
import { markSection, showQuery } from "./header.js";
import { problem } from "./problems.js";

const LEAST_REFRESH_GAP_MS = 1000;
/** A page that comes sooner replaces the last one with no flicker between them. */
const SKELETON_AFTER_MS = 150;

const main = byId("page");
let visit = new AbortController();
let isLive = false;
let isBusy = false;
let isStale = false;
let showsContent = false;

/** @param {AbortSignal} signal */
async function loadView(signal) {
  const route = currentRoute();
  try {
    const page = PAGES.get(route.page);
    if (!page) throw new ApiError("no_page", "the explorer has nothing at this address");
    const view = await page.load(route, signal);
    showsContent ||= !signal.aborted;
    return view;
  } catch (error) {
    if (signal.aborted) return null;
    if (!(error instanceof ApiError)) reportError(error);
    // The banner tells of it, and the last answer is worth more than an error.
    else if (showsContent && ["unreachable", "unavailable", "overloaded"].includes(error.reason)) return null;
    showsContent = false;
    return problem(error, navigate);
  }
}

/**
 * @param {AbortSignal} signal
 * @param {(content: HTMLElement) => void} place
 */
async function show(signal, place) {
  [isBusy, isStale] = [true, false];
  const view = await loadView(signal);
  if (signal.aborted) return;
  if (view && "redirect" in view) return location.replace(view.redirect);
  if (view) {
    isLive = view.live ?? false;
    document.title = `${visible(view.title)} · paxledger`;
    place(h("div", view.body));
  }
  setTimeout(() => {
    if (signal.aborted) return;
    isBusy = false;
    if (isStale) refresh();
  }, LEAST_REFRESH_GAP_MS);
}

export function refresh() {
  if (isBusy) isStale = true;
  else if (isLive) void show(visit.signal, (content) => patchChildren(main, content));
}

/** Takes down what was read with a token that the node no longer accepts, even if the page is not live. */
export function lock() {
  if (showsContent) navigate();
}

function navigate() {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  showsContent = false;
  markSection(PAGES.get(currentRoute().page)?.section);
  showQuery(currentRoute());
  const left = departure();
  main.ariaBusy = "true";
  const skeleton = setTimeout(() => {
    if (!signal.aborted)
      main.replaceChildren(h("div.skeleton", { role: "status", "aria-label": "Loading" }, h("i"), h("i"), h("i")));
  }, SKELETON_AFTER_MS);
  void show(signal, (content) => {
    clearTimeout(skeleton);
    main.replaceChildren(...content.childNodes);
    main.ariaBusy = null;
    arrive(left);
  });
}

export function mountRouter() {
  addEventListener("hashchange", navigate);
  navigate();
}
