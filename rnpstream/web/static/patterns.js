// The table of patterns, with its search, sorting and pages.

import { sparkline } from "./charts.js";
import { chips } from "./chips.js";
import { byId, empty, html, render } from "./dom.js";
import { count, plural, shortCount } from "./format.js";
import { choose, href, route } from "./route.js";

const PAGE = 25;
const TYPING_MS = 150;

const rows = byId("rows");
const search = byId("search");
const headings = document.querySelectorAll("th[data-sort]");
const links = () => [...rows.querySelectorAll("a")];

const queryOf = ({ q, sort, order, length }, more) =>
  new URLSearchParams({ q, sort, order, min_length: length, ...more });

export function patternsPath(chosen) {
  const paging = { limit: PAGE, offset: (chosen.page - 1) * PAGE };
  return `api/patterns?${queryOf(chosen, { trend: true, ...paging })}`;
}

function row({ id, pattern, trend, support, users, repeat_users }, firing) {
  const badge = firing.has(id) && html("span", { class: "badge" }, "Alert");
  return html(
    "tr",
    { "data-key": id },
    html("td", {}, html("a", { href: href({ pattern: id }) }, chips(pattern), badge)),
    html("td", { class: "trend" }, sparkline(trend)),
    [support, users, repeat_users].map((value) =>
      html("td", { class: "number", title: count(value) }, shortCount(value)),
    ),
  );
}

function whyNone({ records, patterns, minsup }) {
  if (patterns) return empty("No pattern matches", "Try fewer words, or any length.");
  if (!records) return empty("Waiting for events", "Patterns appear here as events arrive.");
  return empty(
    "No patterns yet",
    `${plural(records, "record")} read. A pattern must happen ${plural(minsup, "time")} to be listed.`,
  );
}

export function showPatterns({ total, patterns }, status, alerts) {
  const { page } = route();
  const pages = Math.max(1, Math.ceil(total / PAGE));
  if (page > pages) return choose({ page: pages });

  const firing = new Set(alerts.firing.map((alert) => alert.pattern_id));
  const focused = links().indexOf(document.activeElement);
  render(
    rows,
    patterns.map((pattern) => row(pattern, firing)),
  );
  if (focused >= 0 && !rows.contains(document.activeElement)) {
    (links()[focused] ?? links().at(-1) ?? search).focus({ preventScroll: true });
  }
  render(byId("no-rows"), !total && whyNone(status));

  const first = (page - 1) * PAGE;
  render(byId("range"), `${count(first + 1)}–${count(first + patterns.length)} of ${count(total)}`);
  byId("pager").hidden = !total;
  // A button that is truly disabled would drop the focus.
  byId("previous").ariaDisabled = page === 1;
  byId("next").ariaDisabled = page === pages;
}

function showChoices() {
  const { q, sort, order, length } = route();
  if (document.activeElement !== search) search.value = q;
  byId("length").value = length;
  byId("export").href = `api/patterns.csv?${queryOf(route())}`;
  for (const heading of headings) {
    heading.ariaSort = heading.dataset.sort === sort ? `${order}ending` : null;
  }
}

function moveFocus(event) {
  const by = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!by) return;
  event.preventDefault();
  const stops = [search, ...links()];
  stops[stops.indexOf(event.target) + by]?.focus();
}

export function wirePatterns() {
  let typing;
  search.addEventListener("input", () => {
    const q = search.value;
    clearTimeout(typing);
    typing = setTimeout(() => choose({ q, page: 1 }), TYPING_MS);
  });
  byId("length").addEventListener("change", ({ target }) =>
    choose({ length: target.value, page: 1 }),
  );
  for (const heading of headings) {
    heading.addEventListener("click", () => {
      const order = heading.ariaSort === "descending" ? "asc" : "desc";
      choose({ sort: heading.dataset.sort, order, page: 1 });
    });
  }
  for (const [id, by] of [
    ["previous", -1],
    ["next", 1],
  ]) {
    byId(id).addEventListener("click", ({ target }) => {
      if (target.ariaDisabled !== "true") choose({ page: Math.max(1, route().page + by) });
    });
  }
  rows.addEventListener("click", ({ target }) => {
    const link = !target.closest("a") && target.closest("tr")?.querySelector("a");
    if (!link) return;
    link.focus();
    link.click();
  });
  rows.addEventListener("keydown", moveFocus);
  search.addEventListener("keydown", moveFocus);
  addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.target.matches("input")) return;
    if (event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    search.focus();
  });
  addEventListener("hashchange", showChoices);
  showChoices();
}
