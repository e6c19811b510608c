// The row of figures at the top: how much is held, the window, the pace and the lag.

import { byId, html, render } from "./dom.js";
import { ago, amount, count, date, duration, instant, minute, plural } from "./format.js";

const tile = (title, value, note, unit) =>
  html(
    "div",
    { class: "card" },
    html("dt", {}, title),
    html("dd", { class: "figure" }, value, unit && html("small", {}, ` ${unit}`)),
    html("dd", { class: "muted" }, note),
  );

function windowTile({ window_seconds, window_start }) {
  if (window_seconds === null) return tile("Window", "All time", "no event expires");
  const since = window_start ? `since ${instant(window_start)}` : "no events yet";
  return tile("Window", duration(window_seconds), since);
}

function clockTile({ time, epoch, age_seconds }) {
  const updated = age_seconds === null ? "no update yet" : `updated ${ago(age_seconds)}`;
  if (!time) return tile("Updates", count(epoch), updated);
  return tile("Newest event", date(time), `${minute(time)} UTC, ${updated}`);
}

function lagTile({ lag }) {
  if (lag === null) return tile("Lag", "–", "measured on Kafka only");
  return tile("Lag", count(lag), lag ? "waiting to be read" : "caught up", "records");
}

export function showVitals(status) {
  const { patterns, minsup, users, records, skipped, rejected } = status;
  const read = [
    `${count(records)} read`,
    skipped && `${count(skipped)} skipped`,
    rejected && `${count(rejected)} rejected`,
  ];
  render(
    byId("vitals"),
    tile("Patterns", count(patterns), minsup ? `seen at least ${plural(minsup, "time")}` : "none yet"),
    tile("Users", users === null ? "–" : count(users), "with events in the window"),
    windowTile(status),
    clockTile(status),
    tile("Pace", amount(status.records_per_second), read.filter(Boolean).join(", "), "records/s"),
    lagTile(status),
  );
}
