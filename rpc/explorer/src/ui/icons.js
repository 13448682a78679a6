import { svg } from "../dom.js";

const RING = "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18z";
const PATHS = {
  arrow: "M5 12h14m-6-6 6 6-6 6",
  back: "M19 12H5m6-6-6 6 6 6",
  swap: "M4 8h15m-4-4 4 4-4 4M20 16H5m4-4-4 4 4 4",
  lock: "M5 11h14v9H5zM8 11V8a4 4 0 0 1 8 0v3",
  unlock: "M5 11h14v9H5zM8 11V8a4 4 0 0 1 7.5-2",
  anchor: "M12 3a2 2 0 1 0 0 4 2 2 0 0 0 0-4zm0 4v14M8 11h8M4 14a8 7 0 0 0 16 0",
  cross: "M6 6l12 12M18 6 6 18",
  check: "m5 12.5 5 5L19 7",
  plus: "M12 5v14M5 12h14",
  minus: "M5 12h14",
  frost: "M12 3v18M4.2 7.5l15.6 9M4.2 16.5l15.6-9",
  person: "M12 4a4 4 0 1 0 0 8 4 4 0 0 0 0-8zM4 21a8 6 0 0 1 16 0",
  key: "M8 11a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9zm3.5 1.5L20 4m-4 4 3 3",
  seize: "M4 14v6h16v-6M12 16V4M7 9l5-5 5 5",
  shield: "M12 3 5 6v6c0 4 3 7.5 7 9 4-1.5 7-5 7-9V6zm-3 9 2 2 4-4",
  tag: "M4 4h8l8 8-8 8-8-8zm4.5 4.5h.1",
  flag: "M5 21V4h13l-3 4.5 3 4.5H5",
  warning: "M12 3 2 20h20zm0 7v4m0 3v.1",
  clock: `${RING}m0 4v5l3 2`,
  block: "M12 3 4 7.5v9l8 4.5 8-4.5v-9zM4 7.5l8 4.5 8-4.5M12 12v9",
  coin: `${RING}m0 5-4 4 4 4 4-4z`,
  copy: "M9 9h11v11H9zM5 15H4V4h11v1",
  search: "M10.5 4a6.5 6.5 0 1 0 0 13 6.5 6.5 0 0 0 0-13zm5 11.5L20 20",
  download: "M12 4v11m-5-4 5 5 5-5M5 20h14",
  moon: "M20 14.5A8.5 8.5 0 1 1 9.5 4a7 7 0 0 0 10.5 10.5z",
};

/** @typedef {keyof typeof PATHS} IconName */

/** @param {IconName} name */
export function icon(name) {
  return svg("svg.icon", { viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: PATHS[name] }));
}

/**
 * Colours drawn from a key, which help to tell apart accounts whose names look alike.
 * @param {string} key
 */
export function avatar(key) {
  const [first, second, turn] = [0, 4, 8].map((start) => parseInt(key.slice(start, start + 4), 16) % 360);
  return svg(
    "svg.avatar",
    { viewBox: "-8 -8 16 16", "aria-hidden": "true" },
    svg("circle", { r: 8, fill: `oklch(0.68 0.15 ${first})` }),
    svg("circle", { r: 6.5, cx: 5.5, fill: `oklch(0.84 0.12 ${second})`, transform: `rotate(${turn})` }),
  );
}
