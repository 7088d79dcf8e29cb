// The base map: the operator's tiles if there are any, and otherwise Natural Earth's outlines.

import { ROOT } from "./root.js";

const LAND = { color: "#b4bfcb", weight: 0.7, fillColor: "#fbfaf6", fillOpacity: 1 };
const NAMED_FROM_PX = 70;
const { tiles, tileCredit } = document.body.dataset;

/** How close a map goes to one place. Outlines alone say nothing about it from any closer. */
export const CLOSE_ZOOM = tiles ? 13 : 6;

export function baseMap(element) {
  // Mercator has no poles, where most satellites cross. Tiles come in nothing else, though.
  const crs = element.dataset.map === "world" && !tiles ? L.CRS.EPSG4326 : L.CRS.EPSG3857;
  const worldZoom = Math.log2(element.clientWidth / worldPx(crs, 0));
  const map = L.map(element, {
    crs,
    preferCanvas: true,
    zoomSnap: 0,
    wheelPxPerZoomLevel: 30,
    minZoom: Math.max(worldZoom, tiles ? 0 : -2),
    maxZoom: 18,
    maxBounds: [[-90, -540], [90, 540]],
    scrollWheelZoom: element.dataset.map !== "world",
  });
  map.setView([crs === L.CRS.EPSG4326 ? 0 : 22, 0], map.getMinZoom());
  map.attributionControl.setPrefix("Leaflet");
  L.control.scale({ imperial: false }).addTo(map);
  if (tiles) {
    const attribution = text(tileCredit).innerHTML;
    L.tileLayer(tiles, { attribution, referrerPolicy: "origin" }).addTo(map);
  } else {
    map.attributionControl.addAttribution("Made with Natural Earth");
    getJson(`${ROOT}console/static/outlines.json`).then((world) => world && drawLand(map, world));
  }
  return map;
}

/** Undefined if the service refuses or is out of reach, which the page says by itself. */
export function getJson(url, signal) {
  return fetch(url, { signal })
    .then((answer) => (answer.ok ? answer.json() : undefined))
    .catch(() => undefined);
}

/** Leaflet takes strings as HTML, so words always reach it inside an element. */
export function text(textContent, className = "", tag = "span") {
  return Object.assign(document.createElement(tag), { textContent, className });
}

/** By a click, or by Enter on a marker that has the focus. */
export function whenChosen(layer, act) {
  return layer.on({ click: act, keypress: (event) => event.originalEvent.key === "Enter" && act() });
}

export function icon(html, size) {
  return L.divIcon({ html, className: "", iconSize: [size, size] });
}

const tones = new Map();

/** The colour that the style sheets give to a class. */
export function tone(kind) {
  if (!tones.has(kind)) {
    const probe = document.body.appendChild(text("", kind));
    tones.set(kind, getComputedStyle(probe).getPropertyValue("--tone"));
    probe.remove();
  }
  return tones.get(kind);
}

/** A longitude on the copy of the world that is nearest to another. */
export function near(lon, other) {
  return lon + 360 * Math.round((other - lon) / 360);
}

function worldPx(crs, zoom) {
  return crs.getProjectedBounds(zoom).getSize().x;
}

function drawLand(map, world) {
  map.createPane("land").style.zIndex = 250;
  map.createPane("names").style.zIndex = 260;
  const renderer = L.canvas({ pane: "land", padding: 0.3 });
  const names = L.layerGroup().addTo(map);
  const undrawn = new Set([-360, 0, 360]);

  // A copy of the world beyond 180 degrees is slow to lay out, so it waits until it is in sight.
  function draw() {
    const view = map.getBounds();
    for (const turn of undrawn) {
      if (view.getEast() < turn - 179 || view.getWest() > turn + 179) continue;
      const coordsToLatLng = ([lon, lat]) => L.latLng(lat, lon + turn);
      L.geoJSON(world, { renderer, style: LAND, interactive: false, coordsToLatLng }).addTo(map);
      undrawn.delete(turn);
    }
    nameCountries(map, names, world.features);
  }

  map.on("moveend", draw);
  draw();
  map.getContainer().dataset.drawn = "";
}

function nameCountries(map, layer, countries) {
  const pxPerDeg = worldPx(map.options.crs, map.getZoom()) / 360;
  layer.clearLayers();
  for (const { properties } of countries) {
    const at = L.latLng(properties.label[1], near(properties.label[0], map.getCenter().lng));
    const room = properties.size_deg * pxPerDeg;
    if (room < Math.max(NAMED_FROM_PX, 6 * properties.name.length)) continue;
    if (!map.getBounds().contains(at)) continue;
    const label = L.divIcon({ html: text(properties.name), className: "country", iconSize: [0, 0] });
    L.marker(at, { icon: label, pane: "names", interactive: false, keyboard: false }).addTo(layer);
  }
}
