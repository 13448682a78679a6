// The API token lasts as long as the tab, and is never put in a URL.

// One origin may serve several nodes, under different prefixes.
const KEY = `paxledger-token ${location.pathname}`;

/** @type {string | null} */
let token = null;
try {
  token = sessionStorage.getItem(KEY);
} catch {
  // Storage is blocked, so the token is asked for after each reload.
}

export function currentToken() {
  return token;
}

/** @param {string | null} given */
export function setToken(given) {
  token = given;
  dispatchEvent(new Event("tokenchange"));
  try {
    if (given) sessionStorage.setItem(KEY, given);
    else sessionStorage.removeItem(KEY);
  } catch {
    // As above.
  }
}
