// A pattern as chips and arrows.

import { html } from "./dom.js";
import { count, visible } from "./format.js";

const HUES = [255, 155, 70, 305, 200, 10, 115, 340];
const firstKinds = [];

/** By kind, which for `view:kettle` is `view`. The first kinds to be seen never share a colour. */
function hue(item) {
  const kind = item.split(":")[0];
  if (firstKinds.length < HUES.length && !firstKinds.includes(kind)) firstKinds.push(kind);
  if (firstKinds.includes(kind)) return HUES[firstKinds.indexOf(kind)];
  let hash = 0;
  for (const char of kind) hash = (hash * 31 + char.codePointAt(0)) % 65521;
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
  const member = (item, place) =>
    html("span", { class: "member" }, place > 0 && sign("+", "with"), chip(item));
  return html(
    "span",
    { class: "step" },
    index > 0 && sign("→", "then"),
    itemset.length > 1
      ? html("span", { class: "together" }, itemset.map(member))
      : chip(itemset[0]),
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
