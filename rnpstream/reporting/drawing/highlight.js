// One highlight: what it says, and its count beside chance.

import { bars } from "./bars.js";
import { html } from "./dom.js";
import { amount } from "./format.js";

export const againstChance = ({ support, expected, lift }) =>
  html(
    "div",
    {},
    html("p", { class: "muted" }, html("span", { class: "figure" }, `${amount(lift)}×`), " chance"),
    bars([
      ["Seen", support, true],
      ["By chance", expected],
    ]),
  );

export const highlight = (row, ...story) =>
  html(
    "li",
    { class: `highlight ${row.kind}`, "data-key": row.id },
    html("div", {}, story),
    againstChance(row),
  );
