// Names and memos come from users. What would hide or reorder text is shown by its code point instead.

const INVISIBLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}\p{Default_Ignorable_Code_Point}\uFFF9-\uFFFB]/u;
// Emoji and scripts such as Persian need these. In Latin text they could only disguise one name as another.
const JOINER = /\u200C|\u200D|\uFE0E|\uFE0F/u;
const NEEDS_NO_JOINER = /^[\p{ASCII}\p{Script=Latin}]?$/u;

/**
 * @param {string} text
 * @returns {{ text: string, isEscape: boolean }[]}
 */
export function runs(text) {
  const found = [];
  let previous = "";
  for (const character of text) {
    const last = found.at(-1);
    if (JOINER.test(character) ? NEEDS_NO_JOINER.test(previous) : INVISIBLE.test(character)) {
      const code = (character.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, "0");
      found.push({ text: `U+${code}`, isEscape: true });
      continue;
    }
    if (last && !last.isEscape) last.text += character;
    else found.push({ text: character, isEscape: false });
    previous = character;
  }
  return found;
}

/**
 * For where there can be no markup, such as a title or a file.
 * @param {string} text
 */
export function visible(text) {
  return runs(text)
    .map((run) => (run.isEscape ? `[${run.text}]` : run.text))
    .join("");
}

/** @param {string} hash */
export function shortened(hash) {
  return `${hash.slice(0, 6)}…${hash.slice(-4)}`;
}

/**
 * "back_out" becomes "Back out".
 * @param {string} name
 */
export function capitalised(name) {
  return name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");
}
