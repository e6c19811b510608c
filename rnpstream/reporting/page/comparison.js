// The report's comparison of two groups of users, or of two periods.

import { bars } from "./bars.js";
import { chips } from "./chips.js";
import { empty, html } from "./dom.js";
import { amount, count, percent, plural, visible } from "./format.js";

const OTHER = { a: "b", b: "a" };

function difference(row, side, sides) {
  const other = OTHER[side];
  const share = (one) => row[one].users / (sides[one].users || 1);
  const ratio = row[other].users
    ? [html("span", { class: "figure" }, `${amount(share(side) / share(other))}×`), " as common"]
    : html("span", { class: "figure" }, "Only here");
  const among = (one) => `${count(row[one].users)} of ${plural(sides[one].users, "user")}`;
  const shares = [side, other].map((one) => [`Side ${one}`, share(one), one === side]);
  return html(
    "li",
    { class: "highlight difference" },
    html(
      "div",
      {},
      chips(row.pattern),
      html("p", { class: "sentence muted" }, `${among(side)}, against ${among(other)}.`),
    ),
    html("div", {}, html("p", { class: "muted" }, ratio), bars(shares, percent)),
  );
}

export function comparisonSection({ comparison }) {
  const group = (side) =>
    comparison[side].ahead.length > 0 &&
    html(
      "div",
      { class: `side-${side}` },
      html("h3", { class: "kind" }, visible(comparison[side].heading)),
      html(
        "ul",
        {},
        comparison[side].ahead.map((row) => difference(row, side, comparison)),
      ),
    );
  const tile = (side) =>
    html(
      "div",
      { class: `side-${side}` },
      html("dt", {}, `Side ${side}: ${visible(comparison[side].label)}`),
      html("dd", { class: "figure" }, plural(comparison[side].users, "user")),
    );
  const groups = ["a", "b"].map(group).filter(Boolean);
  return [
    html(
      "p",
      { class: "intro" },
      "Each bar is the share of a side's users who have the pattern. ",
      "Only differences too large for chance are shown.",
    ),
    html("dl", { class: "tiles" }, ["a", "b"].map(tile)),
    comparison.caveats.map((caveat) => html("p", { class: "caveat" }, caveat)),
    groups.length
      ? groups
      : empty("No real difference", "Whatever differs between the two could be chance."),
  ];
}
