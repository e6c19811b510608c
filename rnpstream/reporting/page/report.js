// Draws the report from the content that is written into the page.

import { chip, chips } from "./chips.js";
import { comparisonSection } from "./comparison.js";
import { byId, empty, html } from "./dom.js";
import { flowDiagram } from "./flow.js";
import { count, percent, plural, visible } from "./format.js";
import { gapsChart, gapsOf } from "./gaps.js";
import { highlight } from "./highlight.js";
import { inputSection } from "./input.js";

const KINDS = [
  ["repeat", "Repeats", "what users come back to"],
  ["sequence", "Sequences", "what leads to what"],
  ["basket", "Baskets", "what goes together"],
];
const GAPS = 10; // rows in each chart of the time between steps
const SHORT_NAME = 12; // letters; with no longer one, two lists fit side by side
const PADDING = 60; // of a section, at both sides together

const intro = (...text) => html("p", { class: "intro" }, text);
const heading = (title, note, look) =>
  html("h3", { class: look }, title, html("span", { class: "muted" }, note));

const sentence = (words) =>
  html(
    "p",
    { class: "worded" },
    words.map((word, at) => (at % 2 ? chip(word) : word)),
  );

const namedUsers = (users) =>
  users.length > 0 &&
  html(
    "p",
    { class: "named muted" },
    "Most often: ",
    users.map(({ user, support }, at) => [
      at > 0 && ", ",
      html("bdi", {}, visible(user)),
      ` (${count(support)})`,
    ]),
  );

function highlightsSection({ highlights }) {
  if (!highlights.length) {
    return empty(
      "Nothing stands out",
      "No pattern happens more often than chance would explain. More data may show some.",
    );
  }
  const group = ([kind, title, note]) => {
    const rows = highlights.filter((row) => row.kind === kind);
    const items = rows.map((row) => highlight(row, sentence(row.words), namedUsers(row.named)));
    const parts = [heading(title, note, "kind"), html("ul", {}, items)];
    return rows.length > 0 && html("div", { class: kind }, parts);
  };
  return [
    intro(
      "These happen far more often than the popularity of their items explains. ",
      "“By chance” is how often they would happen if all items were shuffled among the users.",
    ),
    KINDS.map(group),
  ];
}

function routes(title, note, patterns, { read, measure }) {
  const figures = ({ users, support }) =>
    measure === "users"
      ? [plural(users, "user"), html("small", {}, `${percent(users / read.users)} of all`)]
      : [plural(support, "time"), html("small", {}, plural(users, "user"))];
  const line = (one) =>
    html("li", {}, chips(one.pattern), html("p", { class: "number" }, figures(one)));
  const list = html("ul", { class: "routes" }, patterns.map(line));
  return patterns.length > 0 && html("div", {}, heading(title, note), list);
}

function flowSection(content) {
  const { flow, measure, read } = content;
  if (!flow.moves.length) {
    return empty("No common path", "No step is followed by the same next step often enough.");
  }
  const short = flow.items.every(({ pattern }) => pattern[0][0].length <= SHORT_NAME);
  return [
    intro(
      "An arrow leads from an item to one in the very next step. ",
      measure === "users" ? "Its label is how many users went that way" : "Its label is how often",
      read.activity ? ", and how long that typically took. " : ". ",
      "Orange arrows are loops. Only the commonest are drawn.",
    ),
    flowDiagram(flow, measure, byId("report").clientWidth - PADDING),
    html(
      "div",
      { class: short && "halves" },
      routes("Common paths", "with no other step between", flow.paths, content),
      routes("Common loops", "back to where they began", flow.loops, content),
    ),
  ];
}

function gapsSection({ highlights, flow }) {
  const chart = (title, note, patterns) => {
    const rows = new Map(patterns.flatMap(gapsOf).map((row) => [JSON.stringify(row.steps), row]));
    const shown = [...rows.values()].slice(0, GAPS).sort((a, b) => a.quartiles[1] - b.quartiles[1]);
    return shown.length > 0 && [heading(title, note), gapsChart(shown)];
  };
  const charts = [
    chart("In the highlights", "other steps may come between", highlights),
    chart("In the flow", "from one step to the very next", flow.moves),
  ].filter(Boolean);
  const meaning = "The dot is the typical wait, and half of all waits lie within the bar.";
  return charts.length > 0 && [intro(meaning), charts];
}

function keySection() {
  const entry = (term, text) => html("div", {}, html("dt", {}, term), html("dd", {}, text));
  return html(
    "dl",
    { class: "key" },
    entry("User, item, step", [
      "A user is whoever acts, such as a customer or a visit. An item is what they buy, view or ",
      "do. A step is all that one user does at one moment.",
    ]),
    entry(chips([["first"], ["second"]]), [
      "One user did the first, and later the second. Someone who goes round again counts again.",
    ]),
    entry(chips([["one", "other"]]), "Both in one step, as in one basket."),
    entry("Typically", "The median: half of the cases took less time, and half took more."),
    entry("Times chance", [
      "How often it happened, over how often it would by chance. A chance of less than one counts ",
      "as one.",
    ]),
    entry("What it can't say", "That one thing often follows another does not make it the cause."),
  );
}

const content = JSON.parse(byId("content").textContent);
const sections = [
  ["read", "What was read", inputSection(content)],
  ["comparison", "Comparison", content.comparison && comparisonSection(content)],
  ["highlights", "Highlights", highlightsSection(content)],
  ["flow", "Paths and loops", flowSection(content)],
  ["gaps", "Time between steps", gapsSection(content)],
  ["key", "How to read this", keySection()],
].filter(([, , body]) => body);

/** A link to a fragment would leave the page where it is shown in a frame, as in a notebook. */
function link([id, title]) {
  const anchor = html("a", { href: `#${id}` }, title);
  anchor.addEventListener("click", (event) => {
    event.preventDefault();
    byId(id).scrollIntoView();
  });
  return anchor;
}

byId("report").append(
  html("nav", { "aria-label": "Contents" }, sections.map(link)),
  ...sections.map(([id, title, body]) =>
    html("section", { id, class: "card" }, html("h2", {}, title), body),
  ),
  html("footer", { class: "muted" }, `Made by rnpstream ${content.version}`),
);
