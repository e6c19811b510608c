// Asks the daemon once a second, and hands each answer to the part of the page that shows it.

import { showAlerts } from "./alerts.js";
import { detailPath, showDetail, wireDetail } from "./detail.js";
import { byId, html, render } from "./dom.js";
import { count } from "./format.js";
import { showHighlights, showTracked } from "./lists.js";
import { patternsPath, showPatterns, wirePatterns } from "./patterns.js";
import { route } from "./route.js";
import { showVitals } from "./vitals.js";

const POLL_MS = 1000;
const HIDDEN_POLL_MS = 20_000; // enough for the count of alerts in the tab's title
const TIMEOUT_MS = 15_000;
const ONE_PATTERN = /^api\/(patterns\/|count)/;

let paused = false;
let timer;
let asking = new AbortController();

async function get(path, signal) {
  const response = await fetch(path, {
    signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]),
  });
  if (response.status === 401) location.reload(); // the token has changed: back to signing in
  // A pattern may be gone or mistyped, and the answer then says so.
  if ([400, 404].includes(response.status) && ONE_PATTERN.test(path)) return response.json();
  if (!response.ok) throw new Error(`${path}: status ${response.status}`);
  return response.json();
}

function showLink(state, notice) {
  document.body.dataset.link = state.toLowerCase();
  render(byId("link"), state);
  render(byId("notices"), notice && html("p", { class: "notice" }, notice));
}

function noticeOf({ waiting_for, standby, guarded, minsup }) {
  if (waiting_for) return `The daemon is waiting for ${waiting_for}.`;
  if (standby) return "This daemon is a standby. It follows the input while another publishes.";
  return guarded && `--max-patterns was reached, so the threshold has risen to ${count(minsup)}.`;
}

function stateOf({ waiting_for, standby }) {
  if (paused) return "Paused";
  if (waiting_for) return "Waiting";
  return standby ? "Standing by" : "Live";
}

/** Resolves to false while a part of the open pattern's page is still to come. */
async function load(signal) {
  const chosen = route();
  const paths = ["api/status", "api/alerts", "api/tracked", patternsPath(chosen)];
  // A tab that no one looks at must not keep the daemon searching for highlights.
  if (!document.hidden) paths.push("api/highlights");
  const answers = await Promise.all(paths.map((path) => get(path, signal)));
  const [status, alerts, tracked, patterns, highlights] = answers;
  showLink(stateOf(status), noticeOf(status));
  showVitals(status);
  if (highlights) showHighlights(highlights, status);
  showTracked(tracked);
  showPatterns(patterns, status, alerts);
  showAlerts(alerts);
  const path = detailPath(chosen);
  if (!path) return true;
  const detail = await get(path, signal);
  showDetail(detail);
  return detail.timelines !== null && detail.statistics !== null;
}

async function refresh() {
  clearTimeout(timer);
  asking.abort();
  const { signal } = (asking = new AbortController());
  let complete = false;
  try {
    complete = await load(signal);
  } catch (error) {
    if (signal.aborted) return;
    console.warn(error);
    showLink(
      "Disconnected",
      "The daemon does not answer. This is what it last said; the page keeps trying.",
    );
  }
  if (signal.aborted || (paused && complete)) return;
  timer = setTimeout(refresh, document.hidden ? HIDDEN_POLL_MS : POLL_MS);
}

function wireTheme() {
  const { dataset } = document.documentElement;
  const system = () => (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
  byId("theme").addEventListener("click", () => {
    dataset.theme = (dataset.theme || system()) === "dark" ? "light" : "dark";
    localStorage.setItem("theme", dataset.theme === system() ? "" : dataset.theme);
  });
  dataset.theme = localStorage.getItem("theme") ?? "";
}

byId("pause").addEventListener("click", ({ target }) => {
  paused = !paused;
  render(target, paused ? "Resume" : "Pause");
  refresh();
});
addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", () => document.hidden || paused || refresh());
wirePatterns();
wireDetail();
refresh();
wireTheme(); // last, because a browser may deny storage
