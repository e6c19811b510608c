// Firing alerts across the top, past ones at the side, each with observed against expected.

import { chips } from "./chips.js";
import { byId, html, render } from "./dom.js";
import { amount, instant, plural, visible } from "./format.js";
import { href } from "./route.js";

const UNFOLDED = 3; // more firing alerts would push the patterns off the screen

function comparison({ repeat_users, expected }) {
  const bar = (name, value) => [
    html("dt", {}, name),
    html(
      "dd",
      { class: `bar ${name.toLowerCase()}` },
      html("span", { style: `width: ${(100 * value) / Math.max(repeat_users, expected, 1)}%` }),
    ),
    html("dd", { class: "number" }, amount(value)),
  ];
  return html(
    "dl",
    { class: "comparison" },
    bar("Observed", repeat_users),
    bar("Expected", expected),
  );
}

/** Against less than one expected user, a ratio would only be large. */
const lift = ({ repeat_users, expected }) =>
  expected >= 1
    ? [
        html("span", { class: "figure" }, `${amount(repeat_users / expected)}×`),
        " as many repeat users as expected",
      ]
    : [html("span", { class: "figure" }, amount(repeat_users)), " repeat users at the last check"];

const link = ({ pattern_id, pattern }) =>
  html("a", { href: href({ pattern: pattern_id }) }, chips(pattern));

const related = (patterns) =>
  patterns.length > 0 &&
  html(
    "details",
    { class: "related" },
    html("summary", {}, "Related patterns that rose with it"),
    html(
      "ul",
      {},
      patterns.map((pattern) => html("li", {}, chips(pattern))),
    ),
  );

const firingCard = (alert) =>
  html(
    "article",
    { class: "card", "data-key": alert.id },
    html(
      "div",
      { class: "story" },
      html(
        "h2",
        {},
        html("span", { class: "badge" }, "Firing"),
        "New repeat behaviour",
        html("span", { class: "muted" }, `since ${instant(alert.fired_at)} UTC`),
      ),
      link(alert),
      html("p", {}, visible(alert.summary)),
    ),
    html("div", {}, html("p", { class: "muted" }, lift(alert)), comparison(alert)),
    related(alert.related),
  );

const pastItem = (alert) =>
  html(
    "li",
    { "data-key": `${alert.id} ${alert.fired_at}` },
    html("p", { class: "muted" }, `${instant(alert.fired_at)} to ${instant(alert.resolved_at)}`),
    link(alert),
    html("p", { class: "muted" }, "Repeat users at its peak"),
    comparison(alert),
  );

function state({ enabled, quiet, firing }) {
  if (!enabled) return ["off", "Detection is off", "Run with --alerts to hear of new loops."];
  if (firing.length) return ["raised", `${plural(firing.length, "alert")} firing`, quiet];
  if (quiet) return ["learning", "No alert can fire yet", quiet];
  return ["calm", "Nothing unusual", "People repeat about what their past predicts."];
}

const pastList = (alerts) =>
  alerts.length > 0 &&
  html("ul", { class: "past", "aria-label": "Past alerts" }, alerts.map(pastItem));

export function showAlerts(alerts) {
  const [kind, title, text] = state(alerts);
  const cards = alerts.firing.map(firingCard);
  const rest = cards.splice(UNFOLDED);
  const more = html("summary", {}, `${rest.length} more firing`);
  render(byId("firing"), cards, rest.length > 0 && html("details", {}, more, rest));
  render(
    byId("alerts"),
    html("p", { class: `state ${kind}` }, html("strong", {}, title), text),
    pastList(alerts.past),
  );
  document.title = alerts.firing.length ? `(${alerts.firing.length}) rnpstream` : "rnpstream";
}
