// A page's address is in the fragment, so it reloads under any path prefix with no help from a proxy.

/** @typedef {Record<string, string | number | null | undefined>} Parameters */
/** @typedef {{ page: string, id: string, parameters: Record<string, string | undefined> }} Route */

/** @param {Parameters} parameters */
export function queryString(parameters) {
  const given = Object.entries(parameters).filter(([, value]) => (value ?? "") !== "");
  return given.length ? `?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}` : "";
}

/**
 * @param {string} page
 * @param {string | number} [id]
 * @param {Parameters} [parameters]
 */
export function url(page, id = "", parameters = {}) {
  return `#/${page}${id === "" ? "" : `/${encodeURIComponent(id)}`}${queryString(parameters)}`;
}

/**
 * @param {Route} route
 * @param {Parameters} changes
 */
export function urlWith(route, changes) {
  return url(route.page, route.id, { ...route.parameters, ...changes });
}

/** @returns {Route} */
export function currentRoute() {
  const [, page = "", id = "", query = ""] = /^#\/?([^/?]*)\/?([^?]*)(.*)$/.exec(location.hash) ?? [];
  const parameters = Object.fromEntries(new URLSearchParams(query));
  try {
    return { page, id: decodeURIComponent(id), parameters };
  } catch {
    return { page, id, parameters };
  }
}
