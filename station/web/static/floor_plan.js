// The Floor panel: loading a floor plan, and setting its scale from two points and a length.

import { ask, fetchPicture } from "./api.js";
import { $, complain, notify, setText } from "./dom.js";
import { fetchMission, sent } from "./mission_editor.js";
import { changed, isUnderWay, store } from "./store.js";
import { fit } from "./view.js";

const MOST_BYTES = 16 * 2 ** 20;
const SLOW_MS = 120000;
const SHOWN_WIDTH = 10; // In the view's units, until it has a scale.
const HINTS = {
  line: "Drag along the wall, from one end to the other.",
  no_go: "Drag a box that robots must keep out of.",
  no_markers: "Drag a box over glass, doors or shelves.",
  erase: "Tap a wall or zone that you drew, or drag a box to turn part of the map into floor.",
  veto: "Tap a marker that cannot go where it is planned, then plan again.",
};

let busy = "";

async function whileBusy(words, act) {
  busy = words;
  changed();
  await act().catch(complain);
  busy = "";
  changed();
}

function showScaling(picture) {
  store.scaling = picture && { picture, width: SHOWN_WIDTH, height: (SHOWN_WIDTH * picture.height) / picture.width, points: [] };
  $("scale-length").value = "";
  fit();
  changed();
}

// A third tap moves the nearer point.
export function markScalePoint([x, y]) {
  const { points } = store.scaling;
  const away = points.map((point) => Math.hypot(point.x - x, point.y - y));
  points[points.length < 2 ? points.length : +(away[1] < away[0])] = { x, y };
  if (points.length === 2) setTimeout(() => $("scale-length").focus());
  changed();
}

$("load-picture").onclick = () => $("picture-file").click();
$("rescale").onclick = () => showScaling(store.floor.drawing);
$("scale-cancel").onclick = () => showScaling(null);

$("picture-file").onchange = ({ target }) =>
  whileBusy("Reading the floor plan…", async () => {
    const [file] = target.files;
    target.value = ""; // So that the same file can be chosen again.
    if (!file) return;
    if (file.size >= MOST_BYTES) throw new Error(`${file.name} is larger than the limit of 16 MiB`);
    const { notes } = await ask("upload", file, SLOW_MS);
    notify(notes.join("\n"));
    showScaling(await fetchPicture("upload.png"));
    store.scaling.isUpload = true;
  });

$("scale-form").onsubmit = (event) => {
  event.preventDefault();
  whileBusy("Finding the walls…", async () => {
    const { points: [a, b], width, isUpload = false } = store.scaling;
    const width_m = (width * $("scale-length").valueAsNumber) / Math.hypot(a.x - b.x, a.y - b.y);
    if (!(width_m > 0 && width_m < Infinity)) throw new Error("give two different points, and the metres between them");
    await sent().catch(() => {}); // An edit that the old floor refuses must not bar a new floor.
    const { report } = await ask("scale", { width_m, of_upload: isUpload }, SLOW_MS);
    await fetchMission();
    store.tool = "move";
    showScaling(null);
    notify(report);
  });
};

function hint() {
  const { scaling, floor, tool, mission } = store;
  if (scaling?.points.length === 2) return "Type the distance between the two points. Tap again to move one.";
  if (scaling) return "Tap two points whose distance you know, such as the ends of a long dimension line.";
  if (HINTS[tool]) return HINTS[tool];
  if (floor?.drawing) return "Dark is wall. Faint lines were removed, and block nothing.";
  return floor || mission.walls?.length ? "" : "Load a PNG, JPEG or PDF of the floor, or draw its walls.";
}

export function showFloorPanel() {
  const { scaling, floor, state, plans } = store;
  document.body.classList.toggle("scaling", Boolean(scaling));
  setText($("floor-hint"), busy || hint());
  $("scale-form").hidden = !scaling;
  $("rescale").hidden = !floor?.drawing;
  $("load-picture").disabled = $("rescale").disabled = Boolean(busy || state.planning || isUnderWay());
  $("scale-set").disabled = Boolean(busy) || scaling?.points.length !== 2;
  $("scale-cancel").disabled = Boolean(busy);
  $("veto").disabled = !plans.latest?.markers.length;
}
