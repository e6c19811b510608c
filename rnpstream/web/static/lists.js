// The two lists above the table: the highlights, and the tracked patterns.

import { MEASURES, sparkline } from "./charts.js";
import { chips } from "./chips.js";
import { byId, empty, html, render } from "./dom.js";
import { count, plural, shortCount, visible } from "./format.js";
import { highlight } from "./highlight.js";
import { countHref, href } from "./route.js";

const UNFOLDED = 4;

/** What to say if only a part of a large window was analysed. */
export const basisText = ({ users_analysed, all_users }) =>
  users_analysed < all_users && `from ${count(users_analysed)} of ${plural(all_users, "user")}`;

function highlightsOf(answer, status) {
  if (!status.records) return empty("Nothing yet", "What most exceeds chance will appear here.");
  if (!answer.highlights) return empty("Searching", "The daemon looks for what exceeds chance.");
  if (!answer.highlights.length) {
    return empty("Nothing stands out", "So far, chance can explain every pattern.");
  }
  const rows = answer.highlights.map((row) =>
    highlight(
      row,
      html("a", { href: countHref(row.pattern) }, chips(row.pattern)),
      html("p", { class: "sentence" }, visible(row.sentence)),
    ),
  );
  const rest = rows.splice(UNFOLDED);
  const more = html("summary", {}, plural(rest.length, "more highlight"));
  const basis = basisText(answer);
  return [
    html("ul", {}, rows),
    rest.length > 0 && html("details", {}, more, html("ul", {}, rest)),
    basis && html("p", { class: "muted" }, `The window is large, so these are ${basis}.`),
  ];
}

export const showHighlights = (answer, status) =>
  render(byId("highlights"), highlightsOf(answer, status));

const trackedRow = (row) =>
  html(
    "li",
    { class: "tracked", "data-key": row.id },
    html("a", { href: href({ pattern: row.id }) }, chips(row.pattern)),
    sparkline(row.trend),
    MEASURES.map(([name, label]) =>
      html("p", { class: "number" }, shortCount(row[name]), html("small", {}, label)),
    ),
  );

export function showTracked({ patterns }) {
  byId("tracking").hidden = !patterns.length;
  render(byId("tracked"), patterns.map(trackedRow));
}
