// The time between steps: each gap's median and middle half, on one logarithmic scale.

import { chips } from "./chips.js";
import { html } from "./dom.js";
import { roughly } from "./format.js";

const [MINUTE, HOUR, DAY] = [60, 3600, 86400];
const ROUND = [0.001, 0.01, 0.1, 1, 10, MINUTE, 10 * MINUTE, HOUR, 6 * HOUR].concat(
  [1, 7, 30, 90, 365, 3650].map((days) => days * DAY),
);
const LABELS = 5;

/** The round lengths that span the values, and the place of any length among them, in percent. */
function scaleOf(values) {
  const positive = values.filter((value) => value > 0);
  const [least, most] = positive.length ? [Math.min(...positive), Math.max(...positive)] : [1, 1];
  const below = ROUND.findLastIndex((round) => round <= least);
  const first = Math.min(Math.max(0, below), ROUND.length - 2);
  const above = ROUND.findIndex((round) => round >= most);
  const rounds = ROUND.slice(first, above < 0 ? undefined : Math.max(above, first + 1) + 1);
  const [low, high] = [rounds[0], Math.max(rounds.at(-1), most)];
  const place = (value) => (100 * Math.log(Math.max(value, low) / low)) / Math.log(high / low);
  const ticks = [];
  for (const round of rounds) {
    if (!ticks.length || place(round) - place(ticks.at(-1)) >= 100 / LABELS) ticks.push(round);
  }
  return { ticks, place };
}

/** Each row has the two `steps`, and the three `quartiles` of the seconds between them. */
export function gapsChart(rows) {
  const { ticks, place } = scaleOf(rows.flatMap((row) => row.quartiles));
  const at = (value, look, text) =>
    html("span", { class: look, style: `left: ${place(value)}%` }, text);
  const line = ({ steps, quartiles: [low, median, high] }) =>
    html(
      "div",
      {},
      chips(steps),
      html(
        "div",
        { class: "scale", "aria-hidden": "true" },
        ticks.map((tick) => at(tick, "tick")),
        html("span", { class: "half", style: `left: ${place(low)}%; right: ${100 - place(high)}%` }),
        at(median, "median"),
      ),
      html(
        "p",
        { class: "number" },
        html("strong", {}, roughly(median)),
        html("small", {}, `${roughly(low, true)} to ${roughly(high, true)}`),
      ),
    );
  const labels = ticks.map((tick) => at(tick, null, roughly(tick, true)));
  return html(
    "div",
    { class: "gaps" },
    html("div", { class: "ruler", "aria-hidden": "true" }, html("div", { class: "scale" }, labels)),
    rows.map(line),
  );
}

/** The rows of `gapsChart` for one pattern. */
export const gapsOf = ({ pattern, gaps }) =>
  (gaps ?? []).map((quartiles, at) => ({ steps: pattern.slice(at, at + 2), quartiles }));
