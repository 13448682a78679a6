// Numbers as people read them. No amount passes through a float.

/**
 * Base units with all of an asset's decimals, such as "-1050.00".
 * @param {string | bigint} baseUnits
 * @param {number} decimals
 */
export function decimal(baseUnits, decimals) {
  const units = BigInt(baseUnits);
  const digits = (units < 0n ? -units : units).toString().padStart(decimals + 1, "0");
  const point = digits.length - decimals;
  return `${units < 0n ? "-" : ""}${digits.slice(0, point)}${decimals ? "." : ""}${digits.slice(point)}`;
}

/**
 * With commas between the thousands.
 * @param {string | number | bigint} number
 */
export function grouped(number) {
  return `${number}`.replace(/\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ","));
}

/**
 * @param {number} number
 * @param {string} noun
 */
export function counted(number, noun) {
  return `${grouped(number)} ${noun}${number === 1 ? "" : "s"}`;
}

/**
 * Rounded down to two decimals, so that 100 means all.
 * @param {string | number | bigint} part
 * @param {string | number | bigint} whole
 */
export function percent(part, whole) {
  return BigInt(whole) === 0n ? 0 : Number((BigInt(part) * 10_000n) / BigInt(whole)) / 100;
}

/**
 * A measurement, to a tenth if it is small.
 * @param {number} value
 */
export function measured(value) {
  return grouped(value < 100 ? Math.round(value * 10) / 10 : Math.round(value));
}

/** @param {number} ms */
export function duration(ms) {
  return ms < 1000 ? `${measured(ms)} ms` : `${measured(ms / 1000)} s`;
}
