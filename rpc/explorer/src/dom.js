// Builds elements. A string is always a text node, so nothing from the ledger is ever read as HTML.

/** @typedef {Node | string | null | undefined | false | Children} Child */
/** @typedef {{ [index: number]: Child, length: number }} Children An array: JSDoc cannot nest `Child[]` in itself. */
/** @typedef {{ [name: string]: string | number | boolean | undefined }} Attributes */

/**
 * @param {Element} element
 * @param {Child | Attributes} part
 */
function add(element, part) {
  if (Array.isArray(part)) {
    for (const child of part) add(element, child);
  } else if (typeof part === "string" || part instanceof Node) {
    element.append(part);
  } else if (part) {
    for (const [name, value] of Object.entries(part)) {
      if (value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : String(value));
    }
  }
}

/**
 * @template {Element} E
 * @param {(tag: string) => E} create
 * @returns {(selector: string, ...parts: (Child | Attributes)[]) => E}
 */
function builder(create) {
  return (selector, ...parts) => {
    const [tag, ...classes] = selector.split(".");
    const element = create(tag);
    element.classList.add(...classes.filter(Boolean));
    for (const part of parts) add(element, part);
    return element;
  };
}

/** `h("a.button", { href }, "Next")` */
export const h = builder((tag) => document.createElement(tag));
export const svg = builder((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));

/** @param {string} id */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`index.html has no #${id}`);
  return element;
}

/**
 * @param {Child[]} items
 * @returns {Child[]}
 */
export function commas(items) {
  return items.map((item, index) => [index > 0 && ", ", item]);
}
