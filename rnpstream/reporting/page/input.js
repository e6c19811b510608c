// The report's account of what was read.

import { bars } from "./bars.js";
import { chip } from "./chips.js";
import { html } from "./dom.js";
import { count, date, limitsText, minute, plural, roughly, visible } from "./format.js";

const DAY = 86400;

const tile = (title, value) =>
  html("div", {}, html("dt", {}, title), html("dd", { class: "figure" }, value));

const secondsOf = ({ first, last }) => (Date.parse(last) - Date.parse(first)) / 1000;

/** How to write a time of this input. The hour matters only if the input is short. */
const timeFormat = (activity) =>
  secondsOf(activity) < 7 * DAY ? (at) => `${date(at)}, ${minute(at)} ${activity.zone}` : date;

function activityChart(activity) {
  const { first, last, start, seconds, counts } = activity;
  const [when, most] = [timeFormat(activity), Math.max(...counts)];
  const column = (steps, at) =>
    html("span", {
      style: `height: ${steps && Math.max(1, (100 * steps) / most)}%`,
      title: `From ${when(Date.parse(start) + 1000 * seconds * at)}: ${plural(steps, "step")}`,
    });
  const scale = `Steps in each ${roughly(seconds).replace(/^1 /, "").replace(/^7 days/, "week")}; at most ${count(most)}`;
  return html(
    "div",
    {},
    html("h3", {}, "Activity", html("span", { class: "muted" }, scale)),
    html("div", { class: "activity", role: "img", "aria-label": scale }, counts.map(column)),
    html("p", { class: "ends muted" }, html("span", {}, when(first)), html("span", {}, when(last))),
  );
}

function commonestChart(items, measure) {
  const rows = items.map((one) => [chip(one.pattern[0][0]), one[measure], true]);
  const meaning = measure === "users" ? "Users who have each" : "Times that each happened";
  return html(
    "div",
    { class: "commonest" },
    html("h3", {}, "Commonest items", html("span", { class: "muted" }, meaning)),
    bars(rows, count),
  );
}

export function inputSection({ read, limits, measure }) {
  const { notes, activity, commonest } = read;
  const period = activity && secondsOf(activity) > 0;
  return [
    html(
      "dl",
      { class: "tiles" },
      tile("Users", count(read.users)),
      tile("Steps", count(read.steps)),
      tile("Different items", count(read.items)),
      period && tile("Period", roughly(secondsOf(activity))),
    ),
    html(
      "div",
      { class: "halves" },
      period && activityChart(activity),
      commonest.length > 0 && commonestChart(commonest, measure),
    ),
    html("p", { class: "note" }, visible(notes.join(" "))),
    Object.keys(limits).length > 0 &&
      html("p", { class: "note" }, html("b", {}, `A pattern counts only if ${limitsText(limits)}.`)),
  ];
}
