// Drawing and erasing walls and zones, and vetoing a marker. Points are [x, y] in metres.

import { notify } from "./dom.js";
import { edit } from "./mission_editor.js";
import { store } from "./store.js";
import { view } from "./view.js";

export const DRAG_TOOLS = ["line", "no_go", "no_markers", "erase"];

const REACH_PX = 14;
const SQUARE_SLOPE = 0.07; // About 4 degrees.
const VETO_M = 0.3;

const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const add = (list, item) => edit(() => (store.mission[list] ??= []).push(item));
export const corners = ([west, south, east, north]) => [[west, south], [east, south], [east, north], [west, north]];
const boxOf = (a, b) => [Math.min, Math.max].flatMap((pick) => [pick(a[0], b[0]), pick(a[1], b[1])]);

// A wall's end joins another's that is near, so that no gap is left by accident.
function wallOf(start, end) {
  const joint = (point) => (store.mission.walls ?? []).flat().find((at) => distance(at, point) * view.scale < REACH_PX);
  const from = joint(start) ?? start;
  const [across, up] = [0, 1].map((axis) => Math.abs(end[axis] - from[axis]));
  const squared = [across < SQUARE_SLOPE * up ? from[0] : end[0], up < SQUARE_SLOPE * across ? from[1] : end[1]];
  return [from, joint(end) ?? squared];
}

export const outlineOf = ({ tool, start, end }) => (tool === "line" ? wallOf(start, end) : corners(boxOf(start, end)));

export function finishStroke(stroke) {
  const { tool, start, end } = stroke;
  const points = outlineOf(stroke);
  if (new Set(points.map(String)).size < points.length) return notify("That has no size. Drag further.");
  if (tool === "line") add("walls", points);
  else if (tool !== "erase") add("zones", { kind: tool, points });
  else eraseBox(boxOf(start, end));
}

function eraseBox(box) {
  const { mission, floor } = store;
  const isInside = (points) => points.every(([x, y]) => x >= box[0] && y >= box[1] && x <= box[2] && y <= box[3]);
  edit(() => {
    mission.walls &&= mission.walls.filter((wall) => !isInside(wall));
    mission.zones &&= mission.zones.filter((zone) => !isInside(zone.points));
    if (floor) (mission.erased ??= []).push(box);
  });
}

function distanceToRun(point, a, b) {
  const along = ((point[0] - a[0]) * (b[0] - a[0]) + (point[1] - a[1]) * (b[1] - a[1])) / distance(a, b) ** 2;
  const share = Math.min(Math.max(along || 0, 0), 1);
  return distance(point, [a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])]);
}

function encloses(points, [x, y]) {
  const crossed = points.filter(([x0, y0], index) => {
    const [x1, y1] = points.at(index - 1);
    return y0 > y !== y1 > y && x < x0 + ((y - y0) / (y1 - y0)) * (x1 - x0);
  });
  return crossed.length % 2 === 1;
}

// Of a wall with corners, only the straight run that was tapped goes.
function eraseAt(point) {
  const { walls = [], zones = [] } = store.mission;
  for (const [index, wall] of walls.entries()) {
    const end = wall.findIndex((at, i) => i && distanceToRun(point, wall[i - 1], at) * view.scale < REACH_PX);
    const rest = [wall.slice(0, end), wall.slice(end)].filter((part) => part.length > 1);
    if (end > 0) return edit(() => walls.splice(index, 1, ...rest));
  }
  const index = zones.findLastIndex((zone) => encloses(zone.points, point));
  if (index < 0) return notify("No wall or zone was drawn there. To erase part of the map, drag a box over it.");
  edit(() => zones.splice(index, 1));
}

function vetoAt(point) {
  const away = ({ x, y }) => distance([x, y], point) * view.scale;
  const [marker] = (store.plans.latest?.markers ?? []).toSorted((a, b) => away(a) - away(b));
  if (!marker || away(marker) > 3 * REACH_PX) return notify("There is no marker there.");
  const box = [-VETO_M, VETO_M].flatMap((offset) => [marker.x, marker.y].map((at) => +(at + offset).toFixed(2)));
  add("zones", { kind: "no_markers", points: corners(box) });
  notify(`Marker ${marker.id} is vetoed. Press Plan to replace it.`);
}

// Says whether the tool is one of these.
export function tapFloor(tool, point) {
  if (tool === "erase") eraseAt(point);
  else if (tool === "veto") vetoAt(point);
  else if (DRAG_TOOLS.includes(tool)) notify("Press and drag to draw it.");
  else return false;
  return true;
}
