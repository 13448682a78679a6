// The overview's figures and charts, from the node's record of the last five minutes.

import { h } from "../dom.js";
import { duration, measured, percent } from "../format/numbers.js";
import { clock } from "../format/time.js";
import { barChart, legend } from "./chart.js";
import { card } from "./widgets.js";

/** @import { Second } from "../types.js" */

const BARS = 60;
const BAR_MS = 5000;

/** @param {Second[]} seconds */
export function summarise(seconds) {
  const all = seconds.reduce((sum, second) => sum + second.transactions, 0);
  const fast = seconds.reduce((sum, second) => sum + second.fast, 0);
  const medians = seconds.flatMap((second) => second.finality_p50_ms ?? []).sort((a, b) => a - b);
  return {
    all,
    rate: all / Math.max(1, seconds.length),
    fastRate: fast / Math.max(1, seconds.length),
    fastPercent: percent(fast, all),
    /** The median of the seconds' medians. */
    typicalMs: medians.at(Math.floor(medians.length / 2)),
    /** The highest of the seconds' 99th percentiles. */
    slowMs: Math.max(0, ...seconds.map((second) => second.finality_p99_ms ?? 0)),
  };
}

/**
 * Bars start at whole multiples of their length, so that they keep their shape as they move left.
 * @param {Second[]} seconds
 */
function spans(seconds) {
  const last = Math.floor((seconds.at(-1)?.time_ms ?? 0) / BAR_MS);
  return Array.from({ length: BARS }, (_, index) => {
    const slot = last - BARS + 1 + index;
    const within = seconds.filter((second) => Math.floor(second.time_ms / BAR_MS) === slot);
    return { time: clock(slot * BAR_MS), ...summarise(within) };
  });
}

/** @param {Second[]} seconds */
export function activityCharts(seconds) {
  const all = spans(seconds);
  const throughput = barChart({
    bars: all.map(({ time, rate, fastRate }) => ({
      values: [rate, fastRate],
      tip: [time, `${measured(rate)} a second`, `${measured(fastRate)} on the fast path`],
    })),
    series: ["ordered", "fast"],
    label: "Transactions a second",
    format: measured,
    none: "No transactions in the last five minutes",
  });
  const finality = barChart({
    bars: all.map(({ time, typicalMs, slowMs }) => ({
      values: [slowMs, typicalMs ?? 0],
      tip:
        typicalMs === undefined
          ? [time, "Nothing timed"]
          : [time, `Median ${duration(typicalMs)}`, `p99 ${duration(slowMs)}`],
    })),
    series: ["faint", "accent"],
    label: "Time to finality",
    format: duration,
    none: "This node has timed nothing in the last five minutes",
  });
  return h(
    "div.halves",
    card(
      "Transactions a second",
      throughput,
      legend([
        ["fast", "Fast path"],
        ["ordered", "Other"],
      ]),
    ),
    card(
      "Time to finality",
      finality,
      legend([
        ["accent", "Median"],
        ["faint", "p99"],
      ]),
    ),
  );
}
