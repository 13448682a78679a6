// Takes the eye and the keyboard to a new page, or leaves them where they were if only a part of it has changed.

import { byId } from "../dom.js";
import { currentRoute } from "../urls.js";

/** @import { Route } from "../urls.js" */

const main = byId("page");
/** @type {Route | undefined} */
let shown;

/** Where the reader is, before the page is replaced. A form is known again by the name of its first field. */
export function departure() {
  const { activeElement: focused } = document;
  const form = focused?.closest("main form");
  const controls = form instanceof HTMLFormElement ? [...form.elements] : [];
  const place = controls.findIndex((control) => control === focused);
  return { top: scrollY, firstField: controls.at(0)?.getAttribute("name"), place };
}

/** @param {ReturnType<typeof departure>} left */
export function arrive({ top, firstField, place }) {
  const before = shown;
  shown = currentRoute();
  const field = main.querySelector("input[autofocus]");
  if (field instanceof HTMLInputElement) return field.focus();
  if (!before) return;
  const isSamePage = before.page === shown.page && before.id === shown.id;
  const form = isSamePage && firstField ? main.querySelector(`[name="${firstField}"]`)?.closest("form") : null;
  const isPaged = isSamePage && !form && before.parameters.cursor !== shown.parameters.cursor;
  const list = isPaged && main.querySelector(".pager")?.closest(".card");
  if (list) list.scrollIntoView();
  else scrollTo(0, isSamePage ? top : 0);
  const control = form?.elements.item(place);
  if (control instanceof HTMLElement) return control.focus();
  const { activeElement: focused } = document;
  const isTyping = focused instanceof HTMLInputElement && focused.value !== "";
  if (!isTyping) main.focus({ preventScroll: true });
}
