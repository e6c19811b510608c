// The flow diagram: a box for each item, and an arrow for what users do straight after it.

import { html, svg } from "./dom.js";
import { plural, roughly, shortCount, visible } from "./format.js";
import { layOut } from "./layers.js";

const BETWEEN = 66; // the height between two rows of boxes
const LOOP = 62; // the room at a box's side for its own loop
const HEAD = 9;
const PORT = 18; // the least room between two arrows at a box
const SHRINK = 0.8; // a wide diagram is scaled down this far, before it is made taller instead
const LEAST_SCALE = 0.68; // below this the text is too small, so the diagram scrolls instead

const ruler = document.createElement("canvas").getContext("2d");

function widthOf(text, font) {
  ruler.font = `${font} ${getComputedStyle(document.body).fontFamily}`;
  return ruler.measureText(text).width;
}

const itemOf = ({ pattern }) => pattern[0][0];

const labelOf = ({ strength, gaps }) =>
  [shortCount(strength), gaps && roughly(gaps[0][1], true)].filter(Boolean);

const tooltip = ({ pattern, users, support, gaps }) =>
  `${pattern.map(([item]) => visible(item)).join(" → ")}: ${plural(users, "user")}, ` +
  `${plural(support, "time")}${gaps ? `, typically ${roughly(gaps[0][1])} apart` : ""}`;

/** The lines for a name that is so many boxes wide. Wrapping wastes a part of each. */
const linesOf = (boxes) => (boxes <= 1 ? 1 : boxes <= 1.7 ? 2 : 3);

/** Moves in both directions between two items make one edge, which has a `back`. */
function graphOf({ items, moves }, measure, widest) {
  const needed = (text) => widthOf(text, "600 12.5px") + 18;
  const names = items.map((one) => visible(itemOf(one)));
  const longest = Math.max(...names.map(needed));
  // A long name takes two lines, but its words stay whole if they can.
  const word = Math.max(...names.flatMap((name) => name.split(" ")).map(needed));
  const wrapped = Math.min(1.35 * widest, Math.max(word, Math.min(widest, 0.62 * longest + 18)));
  const box = Math.max(100, longest <= widest ? longest : wrapped);
  const nodes = new Map(items.map((one) => [itemOf(one), { ...one, box, width: box }]));
  const edges = [];
  for (const move of moves.map((one) => ({ ...one, strength: one[measure] }))) {
    const [from, to] = move.pattern.map(([item]) => nodes.get(item));
    const opposite = edges.find((edge) => edge.from === to && edge.to === from);
    if (from === to) Object.assign(from, { again: move, width: box + LOOP });
    else if (opposite) opposite.back = move;
    else edges.push({ from, to, move });
  }
  for (const edge of edges) {
    const labels = [edge.move, edge.back].filter(Boolean).map((one) => labelOf(one).join(" · "));
    edge.labelWidth = Math.max(...labels.map((text) => widthOf(text, "11px"))) + (edge.back ? 24 : 10);
  }
  return { nodes: [...nodes.values()], edges, lines: linesOf(longest / box) };
}

const leftOf = (node) => node.x - node.width / 2;

/** Where an edge meets a box. That is as near to its way as the box and its other edges allow. */
function port(node, side, next) {
  const ways = node[side].toSorted((a, b) => a.x - b.x);
  const [before, after] = [ways.indexOf(next), ways.length - 1 - ways.indexOf(next)];
  const [least, most] = [leftOf(node) + PORT * (before + 1), leftOf(node) + node.box - PORT * (after + 1)];
  const pushed = ways.slice(0, before + 1).map((way, at) => way.x + PORT * (before - at));
  return Math.min(most, Math.max(least, ...pushed));
}

const head = (x, y, down, thickness) => {
  const half = 3.5 + thickness / 2;
  return svg("path", { class: "head", d: `M${x},${y}l${half},${-down * HEAD}h${-2 * half}z` });
};

/** A path from the first point to the last, which the others draw towards them. */
function smooth(way) {
  const between = (a, b) => [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2];
  const curves = way.slice(1, -1).map((point, at) => `Q${point} ${between(point, way[at + 2])}`);
  return `M${way[0]}${curves.join("")}L${way.at(-1)}`;
}

function arrow({ points, upper, lower, upwards, move, back }, { yOf, height, thicknessOf }) {
  const thickness = thicknessOf(move);
  const [up, down] = [upwards || back, !upwards || back];
  const start = [port(upper, "below", points[1]), yOf(upper) + height / 2];
  const end = [port(lower, "above", points.at(-2)), yOf(lower) - height / 2];
  // The way is straight where it passes a row of boxes, so that it cuts no corner of one.
  const through = points
    .slice(1, -1)
    .flatMap((point) =>
      (point.layer % 2 ? [0] : [-height / 2, height / 2]).map((by) => [point.x, yOf(point) + by]),
    );
  const way = [
    [start[0], start[1] + (up ? HEAD - 1 : 0)],
    [start[0], start[1] + (up ? HEAD + 7 : 10)],
    ...through,
    [end[0], end[1] - (down ? HEAD + 7 : 10)],
    [end[0], end[1] - (down ? HEAD - 1 : 0)],
  ];
  return svg(
    "g",
    { class: up ? "move loop" : "move" },
    svg("title", {}, [move, back].filter(Boolean).map(tooltip).join("\n")),
    svg("path", { d: smooth(way), "stroke-width": thickness }),
    up && head(...start, -1, thickness),
    down && head(...end, 1, thickness),
  );
}

const textLines = (lines, x, y, look) =>
  lines.map((line, at) =>
    svg("text", { class: look, x, y: y + 13 * (at - (lines.length - 1) / 2) }, line),
  );

function label({ label: point, move, back, upwards }, { yOf }) {
  const [down, up] = (upwards ? [back, move] : [move, back]).map(
    (one) => one && labelOf(one).join(" · "),
  );
  const lines = back ? [`↓ ${down}`, `↑ ${up}`] : [down ?? up];
  const [width, height] = [point.width, 13 * lines.length + 4];
  const frame = { x: point.x - width / 2, y: yOf(point) - height / 2, width, height, rx: 7 };
  return [svg("rect", { class: "tag", ...frame }), textLines(lines, point.x, yOf(point))];
}

function ownLoop(node, { yOf, thicknessOf }) {
  const [x, y] = [leftOf(node) + node.box, yOf(node)];
  const thickness = Math.min(4, thicknessOf(node.again));
  return svg(
    "g",
    { class: "move loop" },
    svg("title", {}, tooltip(node.again)),
    svg("path", { d: `M${x},${y - 11}h7a11,11 0 0 1 0,22`, "stroke-width": thickness }),
    svg("path", { class: "head", d: `M${x},${y + 11}l8,-5.5v11z` }),
    textLines(labelOf(node.again), x + 23, y, "beside"),
  );
}

function box(node, measure, { yOf, height }) {
  const name = visible(itemOf(node));
  return svg(
    "foreignObject",
    { x: leftOf(node), y: yOf(node) - height / 2, width: node.box, height },
    html(
      "div",
      { class: "box", title: name },
      html("bdi", {}, name),
      html("small", {}, plural(node[measure], measure === "users" ? "user" : "time")),
    ),
  );
}

/** `measure` is the count that the arrows show, and `room` is the width at hand, in pixels. */
export function flowDiagram(flow, measure, room) {
  const fitting = room / SHRINK;
  const attempts = [];
  for (let across = 5; across > 0 && !(attempts.at(-1)?.width <= fitting); across--) {
    const graph = graphOf(flow, measure, room < 560 ? 124 : 190);
    attempts.push({ ...graph, width: layOut(graph.nodes, graph.edges, across) });
  }
  // If none fits, the least tall of those that are nearly the narrowest.
  const enough = Math.max(fitting, 1.1 * Math.min(...attempts.map(({ width }) => width)));
  const { nodes, edges, lines, width } = attempts.find((attempt) => attempt.width <= enough);
  const height = 29 + 15 * lines;
  const most = Math.max(...flow.moves.map((move) => move[measure]));
  const sizes = {
    height,
    yOf: ({ layer }) => 2 + height / 2 + (layer * (height + BETWEEN)) / 2,
    thicknessOf: ({ strength }) => 1.25 + (5 * strength) / most,
  };
  const whole = Math.max(...nodes.map(sizes.yOf)) + height / 2 + 2;
  const drawing = svg(
    "svg",
    {
      viewBox: `0 0 ${width} ${whole}`,
      style: `--lines: ${lines}; max-width: ${width * 1.1}px; --least: ${width * LEAST_SCALE}px`,
      role: "img",
      "aria-label": `Flow diagram. ${flow.moves.map(tooltip).join(". ")}`,
    },
    edges.map((edge) => arrow(edge, sizes)),
    edges.map((edge) => label(edge, sizes)),
    nodes.map((node) => [node.again && ownLoop(node, sizes), box(node, measure, sizes)]),
  );
  const hint = html("figcaption", { class: "muted" }, "Scroll sideways for the rest →");
  return html("figure", { class: "flow", tabindex: 0 }, width * LEAST_SCALE > room && hint, drawing);
}
