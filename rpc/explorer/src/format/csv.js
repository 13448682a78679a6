import { visible } from "./text.js";

// Where a spreadsheet splits at semicolons, a cell can also start inside a field.
const FORMULA = /(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g;

/**
 * Users' text, which a spreadsheet must not run.
 * @param {string} text
 */
export function textCell(text) {
  return visible(text).replace(FORMULA, "$1'");
}

/**
 * RFC 4180, after the byte order mark by which Excel knows UTF-8.
 * @param {string[][]} rows
 */
export function csv(rows) {
  /** @param {string} cell */
  const quoted = (cell) => (/[",;\s]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
  return `\uFEFF${rows.map((row) => `${row.map(quoted).join(",")}\r\n`).join("")}`;
}
