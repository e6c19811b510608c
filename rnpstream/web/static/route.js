// What the reader has chosen lives in the address, so that it can be bookmarked and shared.

const CHOICES = {
  sort: ["support", "users", "repeat_users", "length"],
  order: ["desc", "asc"],
  length: ["1", "2", "3", "4"],
};
const DEFAULTS = { q: "", sort: "support", order: "desc", length: "1", page: 1, pattern: "" };

export function route() {
  const given = new URLSearchParams(location.hash.slice(1));
  const chosen = { ...DEFAULTS, q: (given.get("q") ?? "").slice(0, 200) };
  for (const [name, values] of Object.entries(CHOICES)) {
    if (values.includes(given.get(name))) chosen[name] = given.get(name);
  }
  if (/^[1-9]\d{0,8}$/.test(given.get("page"))) chosen.page = Number(given.get("page"));
  if (/^[0-9a-f]+$/.test(given.get("pattern"))) chosen.pattern = given.get("pattern");
  return chosen;
}

export function href(changes) {
  const chosen = Object.entries({ ...route(), ...changes });
  return `#${new URLSearchParams(chosen.filter(([name, value]) => value !== DEFAULTS[name]))}`;
}

/** Change the choices in place, adding nothing for the Back button to walk through. */
export function choose(changes) {
  history.replaceState(null, "", href(changes));
  dispatchEvent(new HashChangeEvent("hashchange"));
}
