// A bar chart over time.

import { h, svg } from "../dom.js";
import { empty } from "./widgets.js";

/** @typedef {{ values: number[], tip: string[] }} Bar */

/**
 * The least round number at or above it.
 * @param {number} value
 */
function roundUp(value) {
  const magnitude = 10 ** Math.floor(Math.log10(value));
  return magnitude * ([1, 2, 3, 4, 6, 8].find((step) => step * magnitude >= value) ?? 10);
}

/**
 * Each bar has a value for each series. All start from zero, and later series are drawn in front.
 * @param {{ bars: Bar[], series: string[], label: string, format: (value: number) => string, none: string }} chart
 */
export function barChart({ bars, series, label, format, none }) {
  const highest = Math.max(0, ...bars.flatMap((bar) => bar.values));
  const top = roundUp(Math.max(highest, 1));
  const columns = bars.map(({ values, tip }) => {
    const rectangles = values.map((value, index) => {
      const height = value > 0 ? Math.max(1, (value / top) * 100) : 0;
      return svg(`rect.${series[index]}`, { y: `${100 - height}%`, height: `${height}%`, width: "100%", rx: 1.5 });
    });
    const words = tip.map((line) => h("div", line));
    return h("div.column", svg("svg", rectangles), h("div.tip", words));
  });
  /** @type {(side: string, marks: string[]) => HTMLElement} */
  const axis = (side, marks) => h(`div.axis.${side}`, ...marks.map((mark) => h("span", mark)));
  return h(
    "div.chart",
    { role: "img", "aria-label": highest > 0 ? `${label}, at most ${format(highest)}` : none },
    axis("up", [top, top / 2, 0].map(format)),
    h("div.plot", highest > 0 ? columns : empty(none)),
    axis("along", ["5 min", "4", "3", "2", "1", "now"]),
  );
}

/** @param {[series: string, label: string][]} entries */
export function legend(entries) {
  return entries.map(([series, label]) => h("span.legend", h(`i.${series}`), label));
}
