// What moves on the map.

import { arrowhead, at, context, disc, label, line, paint, radians } from "./shapes.js";
import { isRunOpen, isStale, linkAgeS } from "./store.js";
import { view } from "./view.js";

const STALE_COLOUR = "#8793a7";

// The part of a route between two distances along it.
export function stretch(points, fromM, toM) {
  const part = [];
  let alongM = 0;
  points.slice(1).forEach(([x, y], index) => {
    const [x0, y0] = points[index];
    const lengthM = Math.hypot(x - x0, y - y0);
    const shares = [Math.max((fromM - alongM) / lengthM, 0), Math.min((toM - alongM) / lengthM, 1)];
    if (lengthM && shares[0] < shares[1]) part.push(...shares.map((s) => [x0 + s * (x - x0), y0 + s * (y - y0)]));
    alongM += lengthM;
  });
  return part;
}

// The 3-sigma ellipse of a position.
export function errorEllipse([[xx, xy], [, yy]]) {
  const [mean, spread] = [(xx + yy) / 2, Math.hypot((xx - yy) / 2, xy)];
  const [majorM, minorM] = [mean + spread, mean - spread].map((variance) => 3 * Math.sqrt(Math.max(variance, 0)));
  return { majorM, minorM, angleRad: Math.atan2(2 * xy, xx - yy) / 2 };
}

// Ids may repeat, far apart, so each is taken to be the nearest marker that has it.
export function seenMarkers(robot, markers) {
  if (!robot.estimate || isStale(robot)) return [];
  const rangeM = (marker) => Math.hypot(marker.x - robot.estimate.x, marker.y - robot.estimate.y);
  const nearest = (id) => markers.filter((marker) => marker.id === id).sort((a, b) => rangeM(a) - rangeM(b))[0];
  return robot.markers_seen.map(nearest).filter(Boolean);
}

export function drawReleased({ route, along_m, released_m, colour, spec }) {
  line(stretch(route, 0, along_m), { stroke: colour, width: 2.5 });
  const width = Math.max(8, spec.platform.radius_m * view.scale);
  if (isRunOpen()) line(stretch(route, along_m, released_m), { stroke: `${colour}55`, width });
}

export function drawSight(robot, markers) {
  const { estimate } = robot;
  if (!estimate || isStale(robot)) return;
  at(estimate, estimate.heading_rad, () => drawWedge(robot.spec.camera, robot.colour));
  for (const marker of seenMarkers(robot, markers)) {
    line([[estimate.x, estimate.y], [marker.x, marker.y]], { stroke: "#f59e0bbb", width: 1.2 });
  }
}

export function drawRobot(robot) {
  const { estimate } = robot;
  if (!estimate) return;
  const stale = isStale(robot);
  const colour = stale ? STALE_COLOUR : robot.colour;
  const radius = Math.max(9, robot.spec.platform.radius_m * view.scale);
  at(estimate, estimate.heading_rad, () => {
    if (robot.condition === "e-stop") disc(radius + 6, { stroke: "#dc2020", width: 4 });
    disc(radius, { fill: "#ffffffe6", stroke: colour, width: 3, dash: stale ? [4, 6] : [] });
    arrowhead(radius * 0.32, colour, radius * 0.6);
  });
  const { majorM, minorM, angleRad } = errorEllipse(estimate.covariance);
  at(estimate, angleRad, () => {
    const trace = () => context.ellipse(0, 0, majorM * view.scale, minorM * view.scale, 0, 0, 2 * Math.PI);
    paint(trace, { fill: `${colour}44`, stroke: colour });
  });
  const age = stale && isRunOpen() ? `, ${linkAgeS(robot).toFixed(0)} s ago` : "";
  label(estimate, robot.name + age, radius + 16, colour, 700);
}

function drawWedge({ range_m, min_range_m, fov_deg }, colour) {
  const [near, far, half] = [min_range_m * view.scale, range_m * view.scale, radians(fov_deg) / 2];
  const fill = context.createRadialGradient(0, 0, near, 0, 0, far);
  fill.addColorStop(0, `${colour}30`);
  fill.addColorStop(1, `${colour}08`);
  const trace = () => {
    context.arc(0, 0, far, -half, half);
    context.arc(0, 0, near, half, -half, true);
  };
  paint(trace, { fill });
}
