// How validators and observers are doing, as the answering node sees them.

import { h } from "../dom.js";
import { counted } from "../format/numbers.js";
import { perishable } from "./perishable.js";
import { nodeLink } from "./values.js";
import { badge, chips } from "./widgets.js";

/** @import { Block, Member, Validators } from "../types.js" */

/** A node tells its height only now and then, so it may seem to lack the blocks of this long. */
const USUAL_LAG_MS = 3000;

/**
 * @param {Block[]} recent Newest first
 * @returns {number} The lag in blocks that means nothing, at the pace at which they now come
 */
export function usualLag(recent) {
  const times = recent.map((block) => Date.parse(block.time));
  const pace = (times.length - 1) / Math.max(1, times[0] - times[times.length - 1]);
  return 3 + pace * USUAL_LAG_MS;
}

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
 * @param {number} usual
 */
export function health(member, set, usual) {
  const lag = lagOf(member, set);
  /** @type {(tone: string, words: string) => HTMLElement} */
  const mark = (tone, words) => perishable(h(`span.health.${tone}`, words));
  if (!member.connected) return mark("bad", "Not connected");
  if (lag === null) return mark("warn", "Connected");
  return lag > usual ? mark("warn", `${counted(lag, "block")} behind`) : mark("good", "In step");
}

/**
 * @param {Member} member
 * @param {Validators} set
 */
export function memberName(member, set) {
  const leads = member.name === set.leader && badge("ordered", "Leader");
  return chips([nodeLink(member), leads, member.evidence > 0 && badge("bad", "Evidence")]);
}
