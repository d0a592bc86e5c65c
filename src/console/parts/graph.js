// Lays out and draws a revision graph: one row for each revision, newest first.
import { svg } from "../dom.js";

/** @typedef {{id: string, parents: string[], isVersion: boolean, isLatestVersion: boolean, branch?: string | null}} GraphNode */

/** The stylesheet gives the rows the same height. */
const ROW = 58;
const LANE = 20;

/**
 * Gives each revision a lane, and each edge the lane that it runs down. Lane 0 is kept for the published line.
 * @param {GraphNode[]} nodes
 */
function layOut(nodes) {
  /** @type {(string | null)[]} The revision that each lane is waiting for. */
  const lanes = nodes.filter((node) => node.isLatestVersion).map((node) => node.id);
  const freeLane = () => (lanes.includes(null) ? lanes.indexOf(null) : lanes.push(null) - 1);
  /** @type {Map<string, {row: number, lane: number}>} */
  const places = new Map();
  const edges = nodes.flatMap((node, row) => {
    const lane = lanes.includes(node.id) ? lanes.indexOf(node.id) : freeLane();
    lanes.forEach((awaited, index) => (lanes[index] = awaited === node.id ? null : awaited));
    places.set(node.id, { row, lane });
    return node.parents.map((parent, index) => {
      const via = index === 0 ? lane : freeLane();
      lanes[via] = parent;
      return { node, from: { row, lane }, via, parent };
    });
  });
  return { places, edges, width: Math.max(1, lanes.length) };
}

/** @param {GraphNode} node */
function tone({ isVersion, branch }) {
  return isVersion ? "live" : branch ? "branch" : "draft";
}

/** @param {GraphNode[]} nodes */
export function drawGraph(nodes) {
  const { places, edges, width } = layOut(nodes);
  const step = Math.min(LANE, 140 / width);
  const x = (/** @type {number} */ lane) => 16 + lane * step;
  const y = (/** @type {number} */ row) => (row + 0.5) * ROW;
  /** @type {(from: number, to: number, top: number, bottom: number) => string} */
  const bend = (from, to, top, bottom) =>
    `C${x(from)} ${(top + bottom) / 2} ${x(to)} ${(top + bottom) / 2} ${x(to)} ${bottom}`;
  const paths = edges.map(({ node, from, via, parent }) => {
    // A parent that is not loaded yet lies below the last row.
    const to = places.get(parent) ?? { row: nodes.length, lane: via };
    const [top, bottom] = [y(from.row), y(to.row)];
    const reach = Math.min(ROW * 0.8, (bottom - top) / (via !== from.lane && via !== to.lane ? 2 : 1));
    const leave = via === from.lane ? "" : bend(from.lane, via, top, top + reach);
    const arrive = via === to.lane ? `V${bottom}` : `V${bottom - reach}${bend(via, to.lane, bottom - reach, bottom)}`;
    const older = nodes[to.row];
    return svg("path", {
      class: tone(node.isVersion && older ? older : node),
      d: `M${x(from.lane)} ${top}${leave}${arrive}`,
    });
  });
  const dots = nodes.map((node, row) =>
    svg("circle", {
      class: tone(node),
      cx: x(places.get(node.id)?.lane ?? 0),
      cy: y(row),
      r: node.isLatestVersion ? 6.5 : 4.5,
    }),
  );
  const size = { width: x(width - 1) + 14, height: nodes.length * ROW };
  return { element: svg("svg", { class: "graph", "aria-hidden": "true", ...size }, paths, dots), width: size.width };
}
