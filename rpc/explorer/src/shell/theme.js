// Light or dark follows the system until the reader chooses. This runs before the first paint.

const KEY = "paxledger-theme";
const root = document.documentElement;

try {
  root.dataset.theme = localStorage.getItem(KEY) ?? "";
} catch {
  // Storage is blocked, so a choice lasts until the next reload.
}

export function switchTheme() {
  const current = root.dataset.theme || (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
  root.dataset.theme = current === "dark" ? "light" : "dark";
  try {
    localStorage.setItem(KEY, root.dataset.theme);
  } catch {
    // As above.
  }
}
