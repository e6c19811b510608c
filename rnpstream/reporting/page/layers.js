// Lays out a small directed graph from top to bottom, by the method of Sugiyama, Tagawa and Toda.
//
// Nodes lie in the even layers. An edge has a point in each layer that it crosses, and its label
// takes the room of one of those, so that no label can cover another.

const SPACE = 18;
const STARTS = 40;
const SWEEPS = 6;
const RELAXATIONS = 200;

const sum = (values) => values.reduce((total, value) => total + value, 0);

/**
 * Give each edge an `upper` and a `lower` node. One that would close a cycle points upwards, and
 * if there is a choice, it is one that leads to an earlier `place`.
 */
function orient(edges) {
  const reaches = (from, to) => from === to || from.children.some((child) => reaches(child, to));
  const goesBack = ({ from, to }) => to.place < from.place;
  for (const edge of edges.toSorted((a, b) => goesBack(a) - goesBack(b))) {
    edge.upwards = reaches(edge.to, edge.from);
    [edge.upper, edge.lower] = edge.upwards ? [edge.to, edge.from] : [edge.from, edge.to];
    edge.upper.children.push(edge.lower);
    edge.lower.parents.push(edge.upper);
  }
}

/** Put each node below its parents, with at most `across` in a layer. */
function assignLayers(nodes, across) {
  const room = (layer) => nodes.filter((node) => node.layer === layer).length < across;
  const placed = [];
  const place = (node) => {
    if (node.layer !== undefined) return;
    node.parents.forEach(place);
    let layer = Math.max(0, ...node.parents.map((parent) => parent.layer + 2));
    while (!room(layer)) layer += 2;
    node.layer = layer;
    placed.push(node);
  };
  nodes.forEach(place);
  // Moving a node down to its children shortens more edges than it lengthens.
  for (const node of placed.reverse().filter((one) => one.children.length > one.parents.length)) {
    let layer = Math.min(...node.children.map((child) => child.layer)) - 2;
    while (layer > node.layer && !room(layer)) layer -= 2;
    node.layer = layer;
  }
}

function addPoints(edge) {
  const { upper, lower, labelWidth } = edge;
  edge.points = [upper];
  for (let layer = upper.layer + 1; layer < lower.layer; layer++) {
    edge.points.push({ layer, width: 0, above: [], below: [] });
  }
  edge.points.push(lower);
  edge.label = edge.points[2 * Math.floor((lower.layer - upper.layer) / 4) + 1];
  edge.label.width = labelWidth;
  edge.points.slice(1).forEach((point, at) => {
    point.above.push(edge.points[at]);
    edge.points[at].below.push(point);
  });
}

function crossings(layer) {
  const links = layer.flatMap((point) => point.below.map((next) => [point.x, next.x]));
  return sum(links.map(([a, b]) => links.filter(([c, d]) => a < c && b > d).length));
}

/** Order each layer for few crossings: the best of several starts, the same on every run. */
function order(layers) {
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647);
  const sort = (layer, key) => {
    for (const point of layer) point.key = key(point);
    layer.sort((a, b) => a.key - b.key).forEach((point, at) => (point.x = at / layer.length));
  };
  const towards = (side) => (point) =>
    point[side].length ? sum(point[side].map(({ x }) => x)) / point[side].length : point.x;
  let best = { crossed: Infinity };
  for (let start = 0; start < STARTS && best.crossed; start++) {
    for (const layer of layers) sort(layer, random);
    for (let sweep = 0; sweep < SWEEPS; sweep++) {
      if (sweep % 2) for (const layer of layers.toReversed()) sort(layer, towards("below"));
      else for (const layer of layers) sort(layer, towards("above"));
      const crossed = sum(layers.map(crossings));
      if (crossed < best.crossed) best = { crossed, layers: layers.map((layer) => [...layer]) };
    }
  }
  return best.layers;
}

/** Move a layer's points as near to their neighbours as their order and their widths allow. */
function relax(layer) {
  const blocks = [];
  let offset = 0;
  for (const point of layer) {
    point.offset = offset + point.width / 2;
    offset += point.width + SPACE;
    // The extra neighbour at 0 draws parts of the graph that are not joined together.
    const near = [...point.above, ...point.below];
    const wanted = sum(near.map(({ x }) => x)) / (near.length + 0.03);
    let block = { points: [point], shift: wanted - point.offset };
    while (blocks.length && blocks.at(-1).shift > block.shift) {
      const both = [blocks.pop(), block];
      const points = both.flatMap((one) => one.points);
      block = { points, shift: sum(both.map((one) => one.shift * one.points.length)) / points.length };
    }
    blocks.push(block);
  }
  for (const { points, shift } of blocks) for (const point of points) point.x = point.offset + shift;
}

/**
 * Give each node a `layer` and an `x`, and each edge its `points` and the point of its `label`.
 * Nodes need a `width` and a `place`. Edges need `from`, `to` and `labelWidth`, and come strongest first.
 * Returns the width of the whole.
 */
export function layOut(nodes, edges, across) {
  for (const node of nodes) Object.assign(node, { parents: [], children: [], above: [], below: [] });
  orient(edges);
  assignLayers(nodes, across);
  edges.forEach(addPoints);
  const points = [...new Set([...nodes, ...edges.flatMap((edge) => edge.points)])];
  const depth = Math.max(...nodes.map((node) => node.layer)) + 1;
  const layers = order(
    Array.from({ length: depth }, (_, layer) => points.filter((point) => point.layer === layer)),
  );
  for (let round = 0; round < RELAXATIONS; round++) layers.forEach(relax);
  const left = Math.min(...points.map(({ x, width }) => x - width / 2)) - SPACE / 2;
  for (const point of points) point.x -= left;
  return Math.max(...points.map(({ x, width }) => x + width / 2)) + SPACE / 2;
}
