// JSON whose integers stay exact past 2^53, in the browsers that give a reviver the source text.

/**
 * @param {string} text
 * @returns {any}
 */
export function parseJson(text) {
  /** @type {(key: string, value: unknown, context?: { source?: string }) => unknown} */
  const revive = (_key, value, context) => {
    const isLarge = typeof value === "number" && value > Number.MAX_SAFE_INTEGER;
    return isLarge && context?.source && /^\d+$/.test(context.source) ? BigInt(context.source) : value;
  };
  return JSON.parse(text, revive);
}

/** @param {unknown} document */
export function printJson(document) {
  const { rawJSON } = /** @type {JSON & { rawJSON: (text: string) => unknown }} */ (JSON);
  return JSON.stringify(document, (_key, value) => (typeof value === "bigint" ? rawJSON(`${value}`) : value), 2);
}
