// One pattern in a panel: its counts and statistics, their history, and the users who do it most.

import { MEASURES, historyChart } from "./charts.js";
import { chips } from "./chips.js";
import { byId, empty, html, render } from "./dom.js";
import { count, limitsText, percent, plural, visible } from "./format.js";
import { gapsChart, gapsOf } from "./gaps.js";
import { againstChance } from "./highlight.js";
import { basisText } from "./lists.js";
import { CLOSED, choose, href, route } from "./route.js";
import { timeline } from "./timeline.js";

const dialog = byId("detail");
const title = byId("detail-title");
const body = byId("detail-body");
let shown = "";

export function detailPath({ pattern, count, alert }) {
  if (count) return `api/count?${new URLSearchParams({ pattern: count, alert })}`;
  return pattern && `api/patterns/${pattern}`;
}

const section = (heading, note, ...content) =>
  html(
    "section",
    { "data-key": heading },
    html("h3", {}, heading, html("span", { class: "muted" }, note)),
    content,
  );

function lead({ support, users, repeat_users }) {
  if (!support) return "No user in the window has done this.";
  const again = `${repeat_users ? count(repeat_users) : "None"} of them did it more than once.`;
  return `This happened ${plural(support, "time")}, among ${plural(users, "user")}. ${again}`;
}

function remarks({ limits, unknown_items }) {
  const rule = limitsText(limits);
  const unknown = (unknown_items ?? []).map((item) => `“${visible(item)}”`).join(", ");
  return html(
    "p",
    { class: "muted" },
    rule && `It counts only if ${rule}. `,
    unknown && `No user has ${unknown}. Check the spelling and the case.`,
  );
}

function counts(detail) {
  if (detail.support === null) {
    const alerted = "An alert names this pattern, but it is not in the list now.";
    return html("p", { class: "muted" }, route().count ? "Counting…" : alerted);
  }
  const figures = MEASURES.map(([name, label]) =>
    html(
      "div",
      {},
      html("dt", { class: `swatch ${name}` }, label),
      html("dd", { class: "figure" }, count(detail[name])),
    ),
  );
  return html(
    "section",
    {},
    html("p", { class: "lead" }, lead(detail)),
    remarks(detail),
    html("dl", { class: "counts" }, figures),
  );
}

function confidenceText({ pattern, confidence }) {
  const start = pattern.length === 2 ? "its first step" : "the steps before its last";
  return html(
    "div",
    {},
    html("p", { class: "muted" }, html("span", { class: "figure" }, percent(confidence)), " go on"),
    html("p", { class: "muted" }, `How often the last step follows ${start}: the confidence.`),
  );
}

/** A single item is as common after any shuffle, and has no gaps, so it has nothing to show. */
function statisticsSections({ pattern, statistics, support }) {
  if (pattern.flat().length < 2 || support === 0) return [];
  if (!statistics) return section("Statistics", "are being worked out");
  const figures = [
    againstChance(statistics),
    statistics.confidence !== null && confidenceText(statistics),
  ];
  const older = statistics.support !== support && "as they were a moment ago";
  const note = basisText(statistics) || older;
  const gaps = gapsOf(statistics);
  return [
    section("Statistics", note, html("div", { class: "statistics" }, figures)),
    gaps.length > 0 &&
      section("Time between steps", "the median, and the middle half", gapsChart(gaps)),
  ];
}

function historyNote(points) {
  const blanks = points.some((point) => point.support === null);
  const notes = [points.at(-1)?.time && "in UTC", blanks && "blank where it was not listed"];
  return notes.filter(Boolean).join("; ");
}

function historySection({ history }) {
  const known = history.some((point) => point.support !== null);
  const chart =
    history.length > 1
      ? historyChart(history)
      : empty("No history yet", "The lines grow as more events arrive.");
  return known && section("History", historyNote(history), chart);
}

function examples({ timelines, pattern }) {
  if (!timelines) return empty("Waiting for the daemon", "It looks these up between updates.");
  if (!timelines.users.length) return empty("Nobody now", "No user in the window has done this.");
  return timelines.users.map((user) => timeline(user, pattern));
}

export function showDetail(detail) {
  if (detail.error) {
    const gone = ["Not in the list now", "This pattern does not happen often enough at present."];
    render(body, route().count ? empty("Can't count that", visible(detail.error)) : empty(...gone));
    return;
  }
  render(title, chips(detail.pattern, 50));
  render(
    body,
    counts(detail),
    statisticsSections(detail),
    historySection(detail),
    detail.support !== 0 &&
      section("Who does it most", "numbered dots mark each time", examples(detail)),
  );
}

function openOrClose() {
  const path = detailPath(route());
  if (path === shown) return;
  shown = path;
  if (!path) return dialog.close();
  render(title, "Pattern");
  render(body, empty("Loading", "Asking the daemon about this pattern."));
  if (!dialog.open) dialog.showModal();
}

export function wireDetail() {
  const close = () => choose(CLOSED);
  byId("counter").addEventListener("submit", (event) => {
    event.preventDefault();
    location.hash = href({ ...CLOSED, count: byId("typed").value.trim() });
  });
  byId("close").addEventListener("click", close);
  dialog.addEventListener("close", () => dialog.open || close());
  dialog.addEventListener("click", ({ target }) => target === dialog && close());
  addEventListener("hashchange", openOrClose);
  openOrClose();
}
