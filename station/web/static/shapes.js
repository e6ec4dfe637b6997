// Shapes on the canvas, placed in metres and sized in pixels.

import { canvas, toScreen } from "./view.js";

export const pen = canvas.getContext("2d");
export const radians = (degrees) => (degrees * Math.PI) / 180;

export function paint(trace, { fill, stroke, width = 1.5, dash = [] }) {
  pen.beginPath();
  trace();
  Object.assign(pen, { fillStyle: fill, strokeStyle: stroke, lineWidth: width, lineCap: "round", lineJoin: "round" });
  pen.setLineDash(dash);
  if (fill) pen.fill();
  if (stroke) pen.stroke();
}

// Draws with the origin at a place, and x along a heading.
export function at({ x, y }, headingRad, draw) {
  pen.save();
  pen.translate(...toScreen(x, y));
  pen.rotate(-headingRad);
  draw();
  pen.restore();
}

export const disc = (radius, style) => paint(() => pen.arc(0, 0, radius, 0, 2 * Math.PI), style);
export const box = (width, height, corner, style) =>
  paint(() => pen.roundRect(-width / 2, -height / 2, width, height, corner), style);
export const line = (points, style) => paint(() => points.forEach(([x, y]) => pen.lineTo(...toScreen(x, y))), style);

export function arrowhead(size, fill, offset = 0) {
  const corners = [[1, 0], [-0.7, 0.75], [-0.3, 0], [-0.7, -0.75]];
  paint(() => corners.forEach(([x, y]) => pen.lineTo(offset + x * size, y * size)), { fill });
}

export function label(place, text, below, colour, weight = 500) {
  const letters = [...text];
  const shown = letters.length > 28 ? `${letters.slice(0, 27).join("")}…` : text;
  at(place, 0, () => {
    pen.setLineDash([]);
    Object.assign(pen, { font: `${weight} 13px Inter, system-ui, sans-serif`, textAlign: "center", textBaseline: "middle" });
    Object.assign(pen, { strokeStyle: "#ffffffdd", lineWidth: 4, lineJoin: "round", fillStyle: colour });
    pen.strokeText(shown, 0, below);
    pen.fillText(shown, 0, below);
  });
}
