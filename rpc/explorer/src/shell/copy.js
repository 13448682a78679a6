// The buttons that copy a hash.

import { byId } from "../dom.js";

const TOAST_MS = 2000;

export function mountCopying() {
  const toast = byId("toast");
  let timer = 0;
  document.addEventListener("click", async ({ target }) => {
    const button = target instanceof Element ? target.closest("[data-copy]") : null;
    const text = button?.getAttribute("data-copy");
    if (!text) return;
    try {
      await navigator.clipboard.writeText(text);
    } catch {
      // Over plain HTTP, only localhost has the clipboard.
      return void prompt("Copy this:", text);
    }
    toast.textContent = "Copied";
    clearTimeout(timer);
    timer = setTimeout(() => toast.replaceChildren(), TOAST_MS);
  });
}
