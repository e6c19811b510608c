// Asks the daemon once a second, and hands each answer to the part of the page that shows it.

import { showAlerts } from "./alerts.js";
import { showDetail, wireDetail } from "./detail.js";
import { byId, html, render } from "./dom.js";
import { count } from "./format.js";
import { patternsPath, showPatterns, wirePatterns } from "./patterns.js";
import { route } from "./route.js";
import { showVitals } from "./vitals.js";

const POLL_MS = 1000;
const HIDDEN_POLL_MS = 20_000; // enough for the count of alerts in the tab's title
const TIMEOUT_MS = 15_000;

let paused = false;
let timer;
let asking = new AbortController();

async function get(path, signal) {
  const response = await fetch(path, {
    signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]),
  });
  if (response.status === 401) location.reload(); // the token has changed: back to signing in
  if (response.status === 404 && path.startsWith("api/patterns/")) return null;
  if (!response.ok) throw new Error(`${path}: status ${response.status}`);
  return response.json();
}

function showLink(state, notice) {
  document.body.dataset.link = state.toLowerCase();
  render(byId("link"), state);
  render(byId("notices"), notice && html("p", { class: "notice" }, notice));
}

function noticeOf({ waiting_for, guarded, minsup }) {
  if (waiting_for) return `The daemon is waiting for ${waiting_for}.`;
  return guarded && `--max-patterns was reached, so the threshold has risen to ${count(minsup)}.`;
}

/** Resolves to false while the open pattern's timelines are still to come. */
async function load(signal) {
  const chosen = route();
  const paths = ["api/status", "api/alerts", patternsPath(chosen)];
  const [status, alerts, patterns] = await Promise.all(paths.map((path) => get(path, signal)));
  showLink(paused ? "Paused" : status.waiting_for ? "Waiting" : "Live", noticeOf(status));
  showVitals(status);
  showPatterns(patterns, status, alerts);
  showAlerts(alerts);
  if (!chosen.pattern) return true;
  const detail = await get(`api/patterns/${chosen.pattern}`, signal);
  showDetail(detail);
  return detail?.timelines !== null;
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
