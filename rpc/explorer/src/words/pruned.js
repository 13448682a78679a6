// What a node that has pruned its old blocks cannot show.

import { grouped } from "../format/numbers.js";

/** @param {number} oldestHeight */
export function prunedInWords(oldestHeight) {
  return `This node keeps no records from before block ${grouped(oldestHeight)}. A node that keeps more can show them.`;
}
