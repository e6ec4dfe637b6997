// Shapes on the canvas, placed in metres and sized in pixels.

import { canvas, toScreen } from "./view.js";

export const context = canvas.getContext("2d");
export const radians = (degrees) => (degrees * Math.PI) / 180;

export function paint(trace, { fill, stroke, width = 1.5, dash = [] }) {
  context.beginPath();
  trace();
  Object.assign(context, { fillStyle: fill, strokeStyle: stroke, lineWidth: width });
  Object.assign(context, { lineCap: "round", lineJoin: "round" });
  context.setLineDash(dash);
  if (fill) context.fill();
  if (stroke) context.stroke();
}

// Draws with the origin at a place, and x along a heading.
export function at({ x, y }, headingRad, draw) {
  context.save();
  context.translate(...toScreen(x, y));
  context.rotate(-headingRad);
  draw();
  context.restore();
}

export const disc = (radius, style) => paint(() => context.arc(0, 0, radius, 0, 2 * Math.PI), style);
export const box = (width, height, corner, style) =>
  paint(() => context.roundRect(-width / 2, -height / 2, width, height, corner), style);
export const line = (points, style) =>
  paint(() => points.forEach(([x, y]) => context.lineTo(...toScreen(x, y))), style);

export function arrowhead(size, fill, offset = 0) {
  const corners = [[1, 0], [-0.7, 0.75], [-0.3, 0], [-0.7, -0.75]];
  paint(() => corners.forEach(([x, y]) => context.lineTo(offset + x * size, y * size)), { fill });
}

export function label(place, text, below, colour, weight = 500) {
  const letters = [...text];
  const shown = letters.length > 28 ? `${letters.slice(0, 27).join("")}…` : text;
  at(place, 0, () => {
    context.setLineDash([]);
    context.font = `${weight} 13px Inter, system-ui, sans-serif`;
    Object.assign(context, { textAlign: "center", textBaseline: "middle" });
    Object.assign(context, { strokeStyle: "#ffffffdd", lineWidth: 4, lineJoin: "round", fillStyle: colour });
    context.strokeText(shown, 0, below);
    context.fillText(shown, 0, below);
  });
}
