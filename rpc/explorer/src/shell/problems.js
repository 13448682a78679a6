// What is shown in place of a page that cannot be loaded.

import { ApiError } from "../data/http.js";
import { currentToken, setToken } from "../data/token.js";
import { h } from "../dom.js";
import { userText } from "../ui/values.js";
import { form, notice } from "../ui/widgets.js";
import { prunedInWords } from "../words/pruned.js";

/** @import { Child } from "../dom.js" */

/** @param {() => void} retry */
function tokenPrompt(retry) {
  const input = h("input", {
    name: "token",
    type: "password",
    required: true,
    autofocus: true,
    pattern: " *[!-~]+ *",
    autocomplete: "off",
  });
  const prompt = form(
    ({ token }) => {
      setToken(token.trim());
      retry();
    },
    h("label", "Token", input),
    h("button.button.primary", "Unlock"),
  );
  const words = currentToken()
    ? h("p.loss", { role: "alert" }, "This node does not know that token.")
    : h("p", "Ask its operator for one that may read. It is kept until you close this tab.");
  return notice("lock", "This node needs a token", words, prompt);
}

/**
 * @param {unknown} error
 * @param {() => void} retry
 * @returns {{ title: string, body: Child, live: boolean }}
 */
export function problem(error, retry) {
  const home = h("a.button", { href: "#/" }, "Go to the overview");
  const message = error instanceof Error ? error.message : String(error);
  const cause = h("p", userText(`${message.charAt(0).toUpperCase()}${message.slice(1)}.`));
  if (error instanceof ApiError && error.oldestHeight) {
    const kept = h("p", prunedInWords(error.oldestHeight));
    const doubt = h("p", "What you look for may be among them. This does not mean that a payment was not made.");
    return { title: "Not kept", body: notice("search", "Not kept on this node", kept, doubt, home), live: true };
  }
  switch (error instanceof ApiError ? error.reason : "bug") {
    case "unauthorized":
      return { title: "Token needed", body: tokenPrompt(retry), live: false };
    case "not_found": {
      const hope = h("p", "If it reaches this node, it will show here.");
      return { title: "Not found", body: notice("search", "Not found", cause, hope, home), live: true };
    }
    case "invalid_parameter":
    case "no_page":
      return { title: "No such page", body: notice("search", "No such page", cause, home), live: false };
    case "unreachable": {
      const words = h("p", "It may be down or restarting. This page will load as soon as it is back.");
      return { title: "Node down", body: notice("warning", "The node does not answer", words), live: true };
    }
    default:
      return { title: "Error", body: notice("warning", "This page could not be loaded", cause, home), live: true };
  }
}
