// Updates a live page in place, so that focus, selection and what has been typed outlast a refresh.

/** @param {Node} node */
function keyOf(node) {
  return node instanceof Element ? node.getAttribute("data-key") : null;
}

/** @param {Node} list */
function rowsOf(list) {
  const rows = list instanceof Element ? [...list.querySelectorAll("[data-key]")] : [];
  return new Map(rows.map((row) => [keyOf(row), row]));
}

/**
 * A list keeps its rows while they would move under the pointer, or the one with the focus would go. What is in
 * them is still updated.
 * @param {Element} list
 * @param {Node} fresh
 * @returns {boolean} Whether it has kept them
 */
function pause(list, fresh) {
  // After a tap, a touch screen goes on saying that the place is hovered over.
  const isPointedAt = list.matches(":hover") && matchMedia("(hover: hover)").matches;
  if (!isPointedAt && !list.contains(document.activeElement)) return false;
  const [rows, wanted] = [rowsOf(list), rowsOf(fresh)];
  const wouldMove = JSON.stringify([...rows.keys()]) !== JSON.stringify([...wanted.keys()]);
  const losesFocus = [...rows].some(([key, row]) => !wanted.has(key) && row.contains(document.activeElement));
  if (!losesFocus && !(isPointedAt && wouldMove)) return false;
  for (const [key, row] of rows) patch(row, wanted.get(key) ?? row);
  list.toggleAttribute("data-paused", true);
  return true;
}

/**
 * @param {ChildNode} shown
 * @param {ChildNode} fresh
 */
function patch(shown, fresh) {
  if (shown === fresh || (shown instanceof Element && shown.hasAttribute("data-list") && pause(shown, fresh))) return;
  if (shown.nodeName !== fresh.nodeName) {
    shown.replaceWith(fresh);
  } else if (shown instanceof Element && fresh instanceof Element) {
    if (shown instanceof HTMLFormElement) return;
    for (const name of shown.getAttributeNames()) {
      if (name !== "open" && !fresh.hasAttribute(name)) shown.removeAttribute(name);
    }
    for (const { name, value } of fresh.attributes) {
      if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
    }
    patchChildren(shown, fresh);
  } else if (shown.nodeValue !== fresh.nodeValue) {
    shown.nodeValue = fresh.nodeValue;
  }
}

/**
 * Children are matched by `data-key`, or else by position. A form is left as it is.
 * @param {Element} shown
 * @param {Element} fresh
 */
export function patchChildren(shown, fresh) {
  const wanted = [...fresh.childNodes];
  const keys = new Set(wanted.map(keyOf));
  for (const child of [...shown.childNodes]) {
    if (!keys.has(keyOf(child))) child.remove();
  }
  wanted.forEach((child, index) => {
    const current = shown.childNodes.item(index);
    if (current && keyOf(current) === keyOf(child)) patch(current, child);
    else shown.insertBefore(child, current);
  });
  while (shown.childNodes.length > wanted.length) shown.lastChild?.remove();
}
