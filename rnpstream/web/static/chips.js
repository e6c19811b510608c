// A pattern as chips and arrows.

import { html } from "./dom.js";
import { count, visible } from "./format.js";

const HUES = [255, 155, 65, 310, 200, 15, 115, 285];

/** Items such as `view:kettle` take their colour from the part before the colon. */
function hue(item) {
  let hash = 0;
  for (const char of item.split(":")[0]) hash = (hash * 31 + char.codePointAt(0)) % 65521;
  return HUES[hash % HUES.length];
}

export function chip(item, plain = false) {
  const text = visible(item);
  const look = plain ? { class: "chip plain" } : { class: "chip", style: `--hue: ${hue(item)}` };
  return html("bdi", { ...look, title: text }, text);
}

const sign = (symbol, word) =>
  html("span", { class: "sign", role: "img", "aria-label": word }, symbol);

function step(itemset, index) {
  const items = itemset.map((item, place) => [place > 0 && sign("+", "with"), chip(item)]);
  return html(
    "span",
    { class: "step" },
    index > 0 && sign("→", "then"),
    itemset.length > 1 ? html("span", { class: "together" }, items) : items,
  );
}

export function chips(pattern, most = 12) {
  const rest = pattern.length - most;
  return html(
    "span",
    { class: "chips" },
    pattern.slice(0, most).map(step),
    rest > 0 && html("span", { class: "muted" }, `and ${count(rest)} more`),
  );
}
