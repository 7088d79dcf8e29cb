// Draws the features that the page holds in `#shapes`.

import { CLOSE_ZOOM, icon, near, text, tone, whenChosen } from "./map.js";

const CROWD = 500;

export function showShapes(map, fits) {
  let layer = L.featureGroup();
  let drawn = "[]";
  map.createPane("pictures").style.zIndex = 350;
  let fitted = L.latLngBounds([0, 0], [0, 0]);

  function draw() {
    const written = document.getElementById("shapes")?.dataset.features ?? "[]";
    if (written === drawn) return;
    drawn = written;
    layer.remove();
    const features = JSON.parse(written);
    const pictures = features.filter((each) => each.properties.picture).map(pictureOf);
    layer = L.featureGroup([...pictures, ...features.map(layerOf)]).addTo(map);
    if (pictures.length) layer.invoke("setStyle", { fillOpacity: 0.1 });
    if (layer.getLayers().length > CROWD) layer.invoke("setStyle", { radius: 2.5, weight: 0.5 });
    const bounds = layer.getBounds();
    if (fits && bounds.isValid() && !bounds.equals(fitted)) fit(map, (fitted = bounds));
  }

  document.addEventListener("refreshed", draw);
  draw();
}

export function fit(map, bounds) {
  const isOnePlace = bounds.getSouthWest().equals(bounds.getNorthEast());
  const maxZoom = isOnePlace ? CLOSE_ZOOM : 15;
  map.fitBounds(bounds.pad(0.2), { padding: [20, 20], maxZoom, animate: false });
}

export function layerOf({ geometry, properties }) {
  const { kind, label, href } = properties;
  const layer = geometry.type === "Point" ? point(geometry, properties) : figure(geometry, kind);
  if (label) layer.bindTooltip(() => text(label), { sticky: geometry.type !== "Point" });
  if (href) whenChosen(layer, () => location.assign(href));
  return layer;
}

/** A thumbnail says nothing of where it lies, so it is stretched over its footprint's box. */
function pictureOf({ geometry, properties: { kind, label, picture } }) {
  const options = { pane: "pictures", alt: `A thumbnail from ${label}` };
  const overlay = L.imageOverlay(picture, figure(geometry, kind).getBounds(), options);
  return overlay.on("error", () => overlay.remove());
}

function point({ coordinates: [lon, lat] }, { kind, label, mark, caption, href }) {
  if (kind === "draft") {
    // On the canvas, since a file has thousands.
    const style = { color: "white", weight: 1.5, fillColor: tone(kind), fillOpacity: 1 };
    return L.circleMarker([lat, lon], { radius: 6, ...style });
  }
  const html = text("", "", "div");
  html.append(text(mark ?? "", `pin ${kind}`), text(caption ?? "", "caption"));
  Object.assign(html, { role: "img", ariaLabel: label });
  return L.marker([lat, lon], { icon: icon(html, 24), keyboard: Boolean(href) });
}

function figure({ type, coordinates }, kind) {
  const color = tone(kind);
  if (type === "MultiLineString") {
    return L.polyline(L.GeoJSON.coordsToLatLngs(coordinates, 1), { color, weight: 1.5, opacity: 0.7 });
  }
  const polygons = type === "Polygon" ? [coordinates] : coordinates;
  const outline = kind === "outline" ? { dashArray: "5 4", fillOpacity: 0.04 } : {};
  // A completed part is told from an open one by being solid, as well as by its colour.
  const fillOpacity = kind === "completed" ? 0.65 : 0.15;
  const rings = polygons.map((polygon) => polygon.map(unwrapped));
  return L.polygon(rings, { color, weight: 1.5, fillOpacity, ...outline });
}

/** As the service reads a ring: an edge goes the short way round, unless it touches 180 degrees. */
function unwrapped(ring) {
  let turn = 0;
  return ring.map(([lon, lat], n) => {
    const before = ring[Math.max(n - 1, 0)][0];
    if (Math.abs(lon) < 180 && Math.abs(before) < 180) turn += near(lon, before) - lon;
    return [lat, lon + turn];
  });
}
