// How validators and observers are doing, as the answering node sees them.

import { h } from "../dom.js";
import { counted } from "../format/numbers.js";
import { nodeLink } from "./values.js";
import { badge, chips } from "./widgets.js";

/** @import { Member, Validators } from "../types.js" */

/** A node tells its height only now and then, so a small lag means nothing. */
const USUAL_LAG = 3;

/**
 * @param {Member} member
 * @param {Validators} set
 */
export function lagOf(member, set) {
  const highest = Math.max(set.height, medianHeight(set));
  return member.height === null ? null : Math.max(0, highest - member.height);
}

/**
 * It shows when the answering node itself lags, and no faulty minority can raise it.
 * @param {Validators} set
 */
function medianHeight({ validators }) {
  return validators.map((member) => member.height ?? 0).sort((a, b) => a - b)[Math.floor(validators.length / 2)];
}

/**
 * @param {Member} member
 * @param {Validators} set
 */
export function health(member, set) {
  const lag = lagOf(member, set);
  if (!member.connected) return h("span.health.bad", "Not connected");
  if (lag === null) return h("span.health.warn", "Connected");
  return lag > USUAL_LAG ? h("span.health.warn", `${counted(lag, "block")} behind`) : h("span.health.good", "In step");
}

/**
 * @param {Member} member
 * @param {Validators} set
 */
export function memberName(member, set) {
  const leads = member.name === set.leader && badge("ordered", "Leader");
  return chips([nodeLink(member), leads, member.evidence > 0 && badge("bad", "Evidence")]);
}
