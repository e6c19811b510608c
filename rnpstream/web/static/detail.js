// One pattern in a panel: its counts, their history, and the users who do it most.

import { MEASURES, historyChart } from "./charts.js";
import { chips } from "./chips.js";
import { byId, empty, html, render } from "./dom.js";
import { count, plural } from "./format.js";
import { choose, route } from "./route.js";
import { timeline } from "./timeline.js";

const dialog = byId("detail");
const title = byId("detail-title");
const body = byId("detail-body");
let shown = "";

const section = (heading, note, ...content) =>
  html("section", {}, html("h3", {}, heading, html("span", { class: "muted" }, note)), content);

function counts(detail) {
  const { support, users, repeat_users } = detail;
  if (support === null) {
    return html(
      "p",
      { class: "muted" },
      "An alert names this pattern, but it is not in the list now.",
    );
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
    html(
      "p",
      { class: "lead" },
      `This happened ${plural(support, "time")}, among ${plural(users, "user")}. `,
      `${repeat_users ? count(repeat_users) : "None"} of them did it more than once.`,
    ),
    html("dl", { class: "counts" }, figures),
  );
}

function historyNote(points) {
  const blanks = points.some((point) => point.support === null);
  const notes = [points.at(-1)?.time && "in UTC", blanks && "blank where it was not tracked"];
  return notes.filter(Boolean).join("; ");
}

function past(points) {
  return points.length > 1 && points.some((point) => point.support !== null)
    ? historyChart(points)
    : empty("No history yet", "The lines grow as more events arrive.");
}

function examples({ timelines, pattern }) {
  if (!timelines) return empty("Waiting for the daemon", "It looks these up between updates.");
  if (!timelines.users.length) return empty("Nobody now", "No user in the window has done this.");
  return timelines.users.map((user) => timeline(user, pattern));
}

/** `detail` is null if the daemon does not know the pattern. */
export function showDetail(detail) {
  if (!detail) {
    render(
      body,
      empty("Not in the list now", "This pattern does not happen often enough at present."),
    );
    return;
  }
  render(title, chips(detail.pattern, 50));
  render(
    body,
    counts(detail),
    section("History", historyNote(detail.history), past(detail.history)),
    section("Who does it most", "numbered dots mark each time", examples(detail)),
  );
}

function openOrClose() {
  const { pattern } = route();
  if (pattern === shown) return;
  shown = pattern;
  if (!pattern) return dialog.close();
  render(title, "Pattern");
  render(body, empty("Loading", "Asking the daemon about this pattern."));
  if (!dialog.open) dialog.showModal();
}

export function wireDetail() {
  const close = () => choose({ pattern: "" });
  byId("close").addEventListener("click", close);
  dialog.addEventListener("close", () => dialog.open || close());
  dialog.addEventListener("click", ({ target }) => target === dialog && close());
  addEventListener("hashchange", openOrClose);
  openOrClose();
}
