// What lies under the routes: the map, its drawing, and the mission's walls and zones.

import { corners, outlineOf } from "./floor_tools.js";
import { at, context, disc, line } from "./shapes.js";
import { store } from "./store.js";
import { canvas, toScreen, view } from "./view.js";

const STYLES = {
  line: { stroke: "#475569", width: 5 },
  no_go: { fill: "#dc262630", stroke: "#dc2626" },
  no_markers: { fill: "#9333ea26", stroke: "#9333ea", dash: [4, 4] },
  erase: { fill: "#ffffffaa", stroke: "#475569", dash: [4, 4] },
};

const drawShape = (kind, points) => line(kind === "line" ? points : [...points, points[0]], STYLES[kind]);
const placeOf = (x, y, width, height) => [...toScreen(x, y + height), width * view.scale, height * view.scale].map(Math.round);

export function drawFloor() {
  const { floor, mission, stroke } = store;
  if (floor) drawMapCells(floor, mission.erased ?? []);
  mission.zones?.forEach((zone) => drawShape(zone.kind, zone.points));
  mission.walls?.forEach((wall) => drawShape("line", wall));
  if (stroke) drawShape(stroke.tool, outlineOf(stroke));
}

// All beyond the map's edge is wall too.
function drawMapCells({ picture, drawing, x, y, width, height, resolution_m }, erased) {
  const place = placeOf(x, y, width * resolution_m, height * resolution_m);
  context.imageSmoothingEnabled = resolution_m * view.scale < 1;
  context.drawImage(picture, ...place);
  erased.forEach((box) => line(corners(box), { fill: "#fff" }));
  context.beginPath();
  context.rect(0, 0, canvas.clientWidth, canvas.clientHeight);
  context.rect(...place);
  context.fillStyle = "#dde3ed";
  context.fill("evenodd");
  if (!drawing) return;
  context.save();
  Object.assign(context, { globalAlpha: 0.2, globalCompositeOperation: "multiply", imageSmoothingEnabled: true });
  context.drawImage(drawing, ...place);
  context.restore();
}

export function drawScaling({ picture, width, height, points }) {
  Object.assign(context, { imageSmoothingEnabled: true, imageSmoothingQuality: "high" });
  context.drawImage(picture, ...placeOf(0, 0, width, height));
  line(points.map(({ x, y }) => [x, y]), { stroke: "#2563eb", width: 2 });
  for (const point of points) {
    at(point, 0, () => {
      disc(11, { fill: "#2563eb22", stroke: "#2563eb" });
      disc(2, { fill: "#2563eb" });
    });
  }
}
