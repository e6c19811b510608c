// The row of figures at the top. Under it are the limits in force.

import { byId, html, render } from "./dom.js";
import {
  ago,
  amount,
  count,
  date,
  duration,
  instant,
  limitsText,
  minute,
  plural,
  shortCount,
} from "./format.js";

const tile = (title, value, note, unit) =>
  html(
    "div",
    { class: "card" },
    html("dt", {}, title),
    html("dd", { class: "figure" }, value, unit && html("small", {}, ` ${unit}`)),
    html("dd", { class: "muted" }, note),
  );

function patternsTile({ patterns, minsup }) {
  const rule = minsup ? `seen at least ${plural(minsup, "time")}` : "none yet";
  return tile("Patterns", count(patterns), rule);
}

function windowTile({ window_seconds, window_start, users }) {
  const who = users !== null && some(users, "user");
  if (window_seconds === null) return tile("Window", "All time", "no event expires", who);
  const since = window_start ? `since ${instant(window_start)}` : "no events yet";
  return tile("Window", duration(window_seconds), since, who);
}

function watermarkTile({ time, records }) {
  if (time) return tile("Newest event", date(time), `at ${minute(time)} UTC`);
  return tile("Newest event", "–", records ? "no time is known" : "none yet");
}

const some = (number, noun) => `${shortCount(number)} ${noun}${number === 1 ? "" : "s"}`;

function recordsTile({ records, skipped, rejected, duplicates, links }) {
  const listed = (...parts) => parts.filter(Boolean).join(", ");
  const unused = listed(
    rejected > 0 && `${shortCount(rejected)} rejected`,
    skipped > 0 && `${shortCount(skipped)} skipped`,
  );
  const ids = listed(
    duplicates > 0 && some(duplicates, "duplicate"),
    links > 0 && `${some(links, "id")} linked`,
  );
  const note = [unused || "none rejected", ids && html("div", {}, ids)];
  return tile("Records", shortCount(records), note.filter(Boolean));
}

function throughputTile({ records_per_second, age_seconds }) {
  const updated = age_seconds === null ? "no update yet" : `updated ${ago(age_seconds)}`;
  return tile("Throughput", amount(records_per_second), updated, "records/s");
}

function lagTile({ lag }) {
  if (lag === null) return tile("Lag", "–", "measured on Kafka only");
  return tile("Lag", shortCount(lag), lag ? "waiting to be read" : "caught up", "records");
}

export function showVitals(status) {
  const tiles = [patternsTile, windowTile, watermarkTile, recordsTile, throughputTile, lagTile];
  render(
    byId("vitals"),
    tiles.map((make) => make(status)),
  );
  const limits = limitsText(status.limits);
  const rule = [html("strong", {}, "Limits in force. "), `A pattern counts only if ${limits}.`];
  render(byId("limits"), limits && rule);
}
