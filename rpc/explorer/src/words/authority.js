// By whose authority a transaction runs as an account other than its sender.

import { ownerOf } from "../data/directory.js";
import { h } from "../dom.js";
import { accountLink, keyLink } from "../ui/values.js";
import { lines } from "../ui/widgets.js";
import { layersOf } from "./legs.js";

/** @import { Account, Receipt } from "../types.js" */
/** @import { Fact } from "../ui/widgets.js" */

/**
 * Each `act_for`, from the inside out.
 * @param {Receipt} receipt
 */
export function delegations({ transaction }) {
  return layersOf(transaction)
    .flatMap(({ actor, action }) => (action.type === "act_for" ? [{ agent: actor, account: action.account }] : []))
    .reverse();
}

/**
 * Anybody can name any account in `act_for`. So unless the transaction has succeeded, an agent is called a
 * custodian only if the account says so too.
 * @param {Receipt} receipt
 * @param {Account[]} accounts Those that it acts for, as they are now
 * @returns {Fact}
 */
export function authority(receipt, accounts) {
  const steps = delegations(receipt).map(({ agent, account }) => {
    const start = ["For ", accountLink(account), ", "];
    if (ownerOf(agent)?.key === account) return h("span", start, "signed by its key ", keyLink(agent));
    const isCustodian = accounts.some(({ key, custodian }) => key === account && custodian?.key === agent);
    return isCustodian || receipt.status === "succeeded"
      ? h("span", start, "by its custodian ", accountLink(agent))
      : h("span", start, "sent by ", accountLink(agent), h("span.loss", ", which does not control it"));
  });
  return steps.length > 0 && ["Authority", lines(steps)];
}
