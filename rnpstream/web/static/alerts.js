// Firing alerts across the top, past ones at the side, each with observed against expected.

import { bars } from "./bars.js";
import { chips } from "./chips.js";
import { byId, html, render } from "./dom.js";
import { amount, instant, limitsText, plural, roughly, visible } from "./format.js";
import { countHref } from "./route.js";

const TITLES = {
  loop: "New repeat behaviour",
  item: "An item is repeated more",
  "new-item": "A new item is being repeated",
};

/** How many firing alerts are shown. More would push all else off the screen. */
const unfolded = () => (matchMedia("(max-width: 760px), (max-height: 700px)").matches ? 1 : 2);

const comparison = ({ repeat_users, expected }) =>
  bars([
    ["Observed", repeat_users, true],
    ["Expected", expected],
  ]);

function lift({ repeat_users, expected, horizon_seconds }) {
  const when = horizon_seconds ? ` in ${roughly(horizon_seconds)}` : " at the last check";
  // Against less than one expected user, a ratio would only be large.
  const [figure, meaning] =
    expected >= 1
      ? [`${amount(repeat_users / expected)}×`, ` the usual repeat users${when}`]
      : [amount(repeat_users), ` repeat users${when}`];
  return [html("span", { class: "figure" }, figure), meaning];
}

/** An alert that fires again has the same id, but perhaps other limits. */
const link = ({ id, fired_at, pattern }) =>
  html("a", { href: countHref(pattern, `${id}@${fired_at}`) }, chips(pattern));

function details({ summary, limits, gap_seconds, command, related }) {
  const rule = limitsText(limits);
  const others = related.map((pattern) => html("li", {}, chips(pattern)));
  return html(
    "details",
    { class: "related" },
    html("summary", {}, related.length ? "Related patterns and details" : "Details"),
    html("p", { class: "whole" }, visible(summary)),
    html(
      "p",
      {},
      gap_seconds !== null && `Its steps are typically ${roughly(gap_seconds)} apart. `,
      rule ? `It counts only if ${rule}.` : "It counts however far apart its steps are.",
    ),
    command && html("p", {}, "To list the users:", html("code", {}, visible(command))),
    others.length > 0 && [html("p", {}, "These rose with it:"), html("ul", {}, others)],
  );
}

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
        TITLES[alert.kind],
        html("span", { class: "muted" }, `since ${instant(alert.since ?? alert.fired_at)} UTC`),
      ),
      link(alert),
      html("p", {}, visible(alert.summary)),
    ),
    html("div", {}, html("p", { class: "muted" }, lift(alert)), comparison(alert)),
    details(alert),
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

function state({ enabled, quiet, quiet_until, firing }) {
  if (!enabled) return ["off", "Detection is off", "Run with --alerts to hear of new loops."];
  if (firing.length) return ["raised", `${plural(firing.length, "alert")} firing`, quiet];
  if (quiet_until) return ["learning", `No alerts before ${instant(quiet_until)} UTC`, quiet];
  if (quiet) return ["learning", "No alert can fire yet", quiet];
  return ["calm", "Nothing unusual", "People repeat about what their past predicts."];
}

const pastList = (alerts) =>
  alerts.length > 0 &&
  html("ul", { class: "past", "aria-label": "Past alerts" }, alerts.map(pastItem));

export function showAlerts(alerts) {
  const [kind, title, text] = state(alerts);
  const cards = alerts.firing.map(firingCard);
  const rest = cards.splice(unfolded());
  const more = html("summary", {}, `${rest.length} more firing`);
  render(byId("firing"), cards, rest.length > 0 && html("details", {}, more, rest));
  render(
    byId("alerts"),
    html("p", { class: `state ${kind}` }, html("strong", {}, title), text),
    pastList(alerts.past),
  );
  document.title = alerts.firing.length ? `(${alerts.firing.length}) rnpstream` : "rnpstream";
}
