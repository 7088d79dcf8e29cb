// Picking a point or drawing an area. The form's field holds the place, and can be typed into.

import { fit, layerOf } from "./shapes.js";

const GUIDES = {
  point: "Click the place.",
  area: "Click each corner of the area, three or more.",
};

export function pickPlace(map) {
  const field = document.querySelector("[name=geometry]");
  const tools = [...document.querySelectorAll("[data-tool]")];
  const layer = L.featureGroup().addTo(map);
  let tool;
  let corners = [];

  function choose(chosen) {
    tool = chosen;
    corners = [];
    for (const each of tools) each.ariaPressed = each.dataset.tool === tool;
    document.getElementById("guide").textContent = GUIDES[tool];
  }

  function write() {
    const places = corners.map((each) => each.wrap()).map(({ lng, lat }) => [+lng.toFixed(5), +lat.toFixed(5)]);
    const area = { type: "Polygon", coordinates: [[...places, places[0]]] };
    if (tool === "point") field.value = places[0]?.toReversed().join(", ") ?? "";
    else field.value = places.length < 3 ? "" : JSON.stringify(area);
    field.dispatchEvent(new Event("input", { bubbles: true }));
    layer.clearLayers();
    if (corners.length > 1) draw({ type: "Polygon", coordinates: [corners.map(position)] });
    for (const corner of corners) draw({ type: "Point", coordinates: position(corner) });
  }

  function draw(geometry) {
    layerOf({ geometry, properties: { kind: "draft" } }).addTo(layer);
  }

  function add(corner) {
    corners = tool === "point" ? [corner] : [...corners, corner];
    write();
  }

  function showTyped() {
    corners = [];
    layer.clearLayers();
    try {
      const geometry = read(field.value);
      draw(geometry);
      fit(map, layer.getBounds());
      choose(geometry.type === "Point" ? "point" : "area");
    } catch {
      // The service says what is wrong with it.
    }
  }

  map.doubleClickZoom.disable();
  map.on("click", ({ latlng, originalEvent }) => originalEvent.detail < 2 && add(latlng));
  map.getContainer().addEventListener("keydown", (event) => {
    if (event.key === "Enter" && event.target === map.getContainer()) add(map.getCenter());
  });
  for (const each of tools) each.addEventListener("click", () => choose(each.dataset.tool));
  document.querySelector("[data-undo]").addEventListener("click", () => {
    corners.pop();
    write();
  });
  // Leaving the field for the map must not move the map under the click.
  field.addEventListener("input", (event) => event.isTrusted && showTyped());
  choose("point");
  showTyped();
}

function position({ lng, lat }) {
  return [lng, lat];
}

function read(typed) {
  if (typed.trim().startsWith("{")) {
    const given = JSON.parse(typed);
    return (given.features?.[0] ?? given).geometry ?? given;
  }
  const [lat, lon] = typed.trim().split(/[\s,]+/).map(parseFloat);
  if (!(Math.abs(lat) <= 90 && Math.abs(lon) <= 360)) throw new RangeError("not a place");
  return { type: "Point", coordinates: [lon, lat] };
}
