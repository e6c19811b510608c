// Trend lines. They are drawn in a 100 by 100 box that stretches; labels are HTML on top.

import { html, svg } from "./dom.js";
import { count, date, instant, second } from "./format.js";

export const MEASURES = [
  ["support", "Support"],
  ["users", "Users"],
  ["repeat_users", "Repeat users"],
];

const HOUR = 3_600_000;
const BOX = { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" };

/** The stretches of points between those whose value is unknown. */
function stretches(xs, values, top) {
  const found = [[]];
  values.forEach((value, index) => {
    if (value === null) found.push([]);
    else found.at(-1).push([xs[index].toFixed(2), (100 - (100 * value) / top).toFixed(2)]);
  });
  return found.filter((points) => points.length);
}

function curve(name, xs, values, top, filled) {
  const parts = stretches(xs, values, top);
  const line = (points) => `M${points.join("L")}h0`; // h0 makes a lone point a dot
  const area = (points) => `${line(points)}V100H${points[0][0]}z`;
  return svg(
    "g",
    { class: name },
    filled && svg("path", { class: "area", d: parts.map(area).join("") }),
    svg("path", { class: "line", d: parts.map(line).join("") }),
    parts.length > 0 && svg("path", { class: "line end", d: line(parts.at(-1).slice(-1)) }),
  );
}

export function sparkline(values) {
  const known = values.filter((value) => value !== null);
  const last = values.length - 1;
  const xs = values.map((_, index) => (last ? (100 * index) / last : 100));
  return html(
    "span",
    { class: "spark", role: "img", "aria-label": `from ${known[0]} to ${known.at(-1)}` },
    svg("svg", BOX, curve("support", xs, values, Math.max(1, ...known), true)),
  );
}

/** Round numbers from zero to just past the highest value. */
function ticks(highest) {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, highest / 4)));
  const gap = [1, 2, 5, 10].map((times) => times * power).find((gap) => gap * 4 >= highest);
  return Array.from({ length: Math.ceil(highest / gap) + 1 }, (_, index) => index * gap);
}

/** How to name a place on an axis that is `span` milliseconds long, or that many epochs. */
function labelling(timed, span) {
  if (!timed) return (epoch) => `update ${count(epoch)}`;
  if (span < HOUR) return second;
  return span < 30 * 24 * HOUR ? instant : date;
}

/** A strip of the chart that shows one point's figures while the pointer is over it. */
function readout(point, index, xs, label) {
  const x = xs[index];
  const from = (x + (xs[index - 1] ?? x)) / 2;
  const to = (x + (xs[index + 1] ?? x)) / 2;
  const figures = MEASURES.map(([name, title]) =>
    html("span", { class: `swatch ${name}` }, `${title} ${count(point[name])}`),
  );
  return html(
    "div",
    { class: "readout" },
    html("div", { class: "reach", style: `left: ${from}%; width: ${to - from}%` }),
    html(
      "div",
      { class: x > 50 ? "cursor flipped" : "cursor", style: `left: ${x}%` },
      html("p", {}, html("b", {}, label), point.support === null ? "No figures" : figures),
    ),
  );
}

/** A pattern's three counts over time. It needs two points, of which one is known. */
export function historyChart(points) {
  const places = points.map(({ time, epoch }) => (time ? Date.parse(time) : epoch));
  const span = places.at(-1) - places[0] || 1;
  const xs = places.map((place) => (100 * (place - places[0])) / span);
  const levels = ticks(Math.max(1, ...points.map((point) => point.support)));
  const top = levels.at(-1);
  const label = labelling(points[0].time !== null, span);
  const axis = [0, 0.25, 0.5, 0.75, 1].map((share) => label(places[0] + share * span));
  const curves = MEASURES.map(([name], index) =>
    curve(
      name,
      xs,
      points.map((point) => point[name]),
      top,
      index === 0,
    ),
  );
  return html(
    "div",
    {
      class: "chart",
      role: "img",
      "aria-label": `The three counts from ${axis[0]} to ${axis.at(-1)}`,
    },
    html(
      "div",
      { class: "plot" },
      levels.map((level) =>
        html(
          "div",
          { class: "level", style: `bottom: ${(100 * level) / top}%` },
          html("span", {}, count(level)),
        ),
      ),
      svg("svg", BOX, curves),
      points.map((point, index) => readout(point, index, xs, label(places[index]))),
    ),
    html(
      "div",
      { class: "axis" },
      axis.map((text) => html("span", {}, text)),
    ),
  );
}
