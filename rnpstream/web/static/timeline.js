// One user's events from left to right, with a line under them for each occurrence.

import { chip } from "./chips.js";
import { html } from "./dom.js";
import { count, day, minute, plural, second, visible } from "./format.js";

function eventCell({ position, time, items, more_items }, matched, column, timeOfDay) {
  const when = time ? `${day(time)} ${timeOfDay(time)}` : `no. ${count(position)}`;
  return html(
    "div",
    { class: matched.size ? "event matched" : "event", style: `grid-column: ${column}` },
    html("small", {}, when),
    items.map((item) => chip(item, !matched.has(item))),
    more_items > 0 && html("small", {}, `+ ${count(more_items)} more`),
  );
}

const gapCell = (events, column) =>
  html("small", { class: "gap", style: `grid-column: ${column}` }, `${count(events)} more`);

/** Occurrences that overlap in time go on separate rows. */
function marks(occurrences, columns) {
  const ends = [];
  return occurrences.map((positions, index) => {
    const free = ends.findIndex((end) => end < positions[0]);
    const lane = free < 0 ? ends.length : free;
    ends[lane] = positions.at(-1);
    const [from, to] = [columns.get(positions[0]), columns.get(positions.at(-1))];
    const number = index + 1;
    const dot = (position) =>
      html("span", { style: `grid-column: ${columns.get(position) - from + 1}` }, count(number));
    return html(
      "div",
      {
        class: "occurrence",
        style: `grid-area: ${lane + 2} / ${from} / auto / ${to + 1}`,
        role: "img",
        "aria-label": `Occurrence ${number}: events ${positions.join(", ")}`,
      },
      positions.map(dot),
    );
  });
}

export function timeline({ user, support, length, itemsets, occurrences }, pattern) {
  const matched = new Map(itemsets.map(({ position }) => [position, new Set()]));
  for (const positions of occurrences) {
    positions.forEach((position, step) => {
      for (const item of pattern[step]) matched.get(position).add(item);
    });
  }
  const minutes = itemsets.map(({ time }) => time?.slice(0, 16));
  const timeOfDay = new Set(minutes).size < minutes.length ? second : minute;

  const cells = [];
  const columns = new Map();
  let previous = 0;
  const skipTo = (position) => {
    if (position > previous + 1) cells.push(gapCell(position - previous - 1, cells.length + 1));
    previous = position;
  };
  for (const itemset of itemsets) {
    skipTo(itemset.position);
    columns.set(itemset.position, cells.length + 1);
    cells.push(eventCell(itemset, matched.get(itemset.position), cells.length + 1, timeOfDay));
  }
  skipTo(length + 1);

  const name = visible(user);
  const part = occurrences.length < support ? `, the first ${occurrences.length} shown` : "";
  const often = plural(support, "time") + part;
  return html(
    "article",
    { class: "timeline", "data-key": user },
    html("h4", {}, "User ", html("bdi", {}, name), html("span", { class: "muted" }, often)),
    html(
      "div",
      { class: "track", tabindex: 0, role: "group", "aria-label": `Events of ${name}` },
      cells,
      marks(occurrences, columns),
    ),
  );
}
