// The ways to read a text that somebody has typed or pasted.

const HASH = /(?<![0-9a-f])[0-9a-f]{64}(?![0-9a-f])/i;
const WRAPPING = /^[\s\p{Cf}\p{Ps}\p{Pi}"'`<*]+|[\s\p{Cf}\p{Pe}\p{Pf}"'`>*]+$/gu;
const PUNCTUATION = /^[\s\p{Cf}\p{P}<`]+|[\s\p{Cf}\p{P}>`]+$/gu;

/**
 * The ledger compares bytes, and "é" can be written as one character or as two.
 * @param {string} text
 */
export function unicodeForms(text) {
  return [...new Set([text, text.normalize("NFC"), text.normalize("NFD")])];
}

/**
 * What a link to the explorer or the API is about.
 * @param {string} text
 */
function subjectOfLink(text) {
  const subject = /(?:#|\/v1)\/[a-z]+\/([^/?#\s]+)/.exec(text)?.[1] ?? "";
  try {
    return decodeURIComponent(subject);
  } catch {
    return subject;
  }
}

/**
 * The most literal first, since a name may have punctuation of its own.
 * @param {string} query
 */
export function readings(query) {
  const all = [query, subjectOfLink(query)].flatMap((text) => [
    text,
    text.replace(/[.,;:!?]$/, ""),
    text.replace(WRAPPING, ""),
    text.replace(/[.,;:!?]$/, "").replace(WRAPPING, ""),
    text.replace(PUNCTUATION, ""),
  ]);
  return [...new Set([...all, HASH.exec(query)?.[0] ?? ""])].filter(Boolean);
}
