// What is true only of this moment, and so must not stay on view once the node no longer answers.

/** @param {HTMLElement} element */
export function perishable(element) {
  element.toggleAttribute("data-perishable");
  return element;
}

/** The next answer puts them back. */
export function voidPerishables() {
  for (const element of document.querySelectorAll("[data-perishable]")) {
    element.classList.remove("good", "warn", "bad");
    element.textContent = "Unknown";
  }
}
