// What the reader has chosen lives in the address, so that it can be bookmarked and shared.

const CHOICES = {
  sort: ["support", "users", "repeat_users", "length"],
  order: ["desc", "asc"],
  length: ["1", "2", "3", "4"],
};
/** An open pattern is named by its id, or by the text to `count`, under the limits of any `alert`. */
export const CLOSED = { pattern: "", count: "", alert: "" };
const DEFAULTS = { q: "", sort: "support", order: "desc", length: "1", page: 1, ...CLOSED };

export function route() {
  const given = new URLSearchParams(location.hash.slice(1));
  const chosen = { ...DEFAULTS, q: (given.get("q") ?? "").slice(0, 200) };
  for (const [name, values] of Object.entries(CHOICES)) {
    if (values.includes(given.get(name))) chosen[name] = given.get(name);
  }
  if (/^[1-9]\d{0,8}$/.test(given.get("page"))) chosen.page = Number(given.get("page"));
  if (/^[0-9a-f]+$/.test(given.get("pattern"))) chosen.pattern = given.get("pattern");
  for (const name of ["count", "alert"]) chosen[name] = given.get(name) ?? "";
  return chosen;
}

export function href(changes) {
  const chosen = Object.entries({ ...route(), ...changes });
  return `#${new URLSearchParams(chosen.filter(([name, value]) => value !== DEFAULTS[name]))}`;
}

/** A link to any pattern, whether the table has it or not. */
export const countHref = (pattern, alert = "") =>
  href({ ...CLOSED, count: JSON.stringify(pattern), alert });

/** Change the choices in place, adding nothing for the Back button to walk through. */
export function choose(changes) {
  history.replaceState(null, "", href(changes));
  dispatchEvent(new HashChangeEvent("hashchange"));
}
