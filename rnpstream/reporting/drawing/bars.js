// Labelled bars on one scale.

import { html } from "./dom.js";
import { amount } from "./format.js";

/** Each row is a label, a value, and whether it stands out. The longest bar is `full`. */
export function bars(rows, format = amount, full = Math.max(...rows.map(([, value]) => value))) {
  const bar = ([label, value, observed]) => [
    html("dt", {}, label),
    html(
      "dd",
      { class: observed ? "bar observed" : "bar" },
      html("span", { style: `width: ${(100 * value) / (full || 1)}%` }),
    ),
    html("dd", { class: "number" }, format(value)),
  ];
  return html("dl", { class: "comparison" }, rows.map(bar));
}
