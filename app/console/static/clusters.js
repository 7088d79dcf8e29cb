// The map of many requests. The service gathers them, so it draws few markers however many there are.

import { getJson, icon, near, text, tone, whenChosen } from "./map.js";
import { ROOT } from "./root.js";
import { fit, layerOf } from "./shapes.js";

const SHORT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 2 });

export async function showClusters(map) {
  const layer = L.layerGroup().addTo(map);
  const search = new URLSearchParams(location.search);
  let shown = new Map();
  let latest;

  async function load() {
    latest?.abort();
    latest = new AbortController();
    const query = new URLSearchParams(search);
    query.set("view", map.getBounds().pad(0.1).toBBoxString());
    query.set("zoom", Math.max(Math.floor(2 * map.getZoom()) / 2, 0));
    const clusters = await getJson(`${ROOT}console/requests/clusters?${query}`, latest.signal);
    if (!clusters) return;
    // A marker that has not changed stays, with its tooltip and its focus.
    const before = shown;
    shown = new Map();
    for (const cluster of clusters) {
      cluster.lon_deg = near(cluster.lon_deg, map.getCenter().lng);
      const key = JSON.stringify(cluster);
      shown.set(key, before.get(key) ?? markerOf(map, cluster).addTo(layer));
    }
    for (const [key, marker] of before) if (!shown.has(key)) layer.removeLayer(marker);
  }

  offerToList(map);
  const box = await getJson(`${ROOT}console/requests/extent?${search}`);
  if (box) fit(map, L.latLngBounds([box[1], box[0]], [box[3], box[2]]));
  map.on("moveend", load);
  document.addEventListener("refreshed", load);
  load();
}

function list(bounds) {
  const search = new URLSearchParams(location.search);
  for (const name of ["next", "done"]) search.delete(name);
  search.set("box", bounds.toBBoxString());
  location.search = search;
}

function offerToList(map) {
  const holder = text("", "", "div");
  holder.append(text("List what is in view", "", "button"));
  holder.addEventListener("click", () => list(map.getBounds()));
  L.DomEvent.disableClickPropagation(holder);
  Object.assign(L.control({ position: "topright" }), { onAdd: () => holder }).addTo(map);
}

function markerOf(map, { lon_deg, lat_deg, counts, id, name }) {
  const statuses = Object.entries(counts);
  if (id) {
    const [[kind]] = statuses;
    const properties = { kind, label: `${name ?? id}: ${kind}`, href: `${ROOT}console/requests/${id}` };
    return layerOf({ geometry: { type: "Point", coordinates: [lon_deg, lat_deg] }, properties });
  }
  const total = statuses.reduce((sum, [, count]) => sum + count, 0);
  const label = statuses.map(([status, count]) => `${count.toLocaleString("en")} ${status}`).join(", ");
  let passed = 0;
  const arcs = statuses.map(([status, count]) => `${tone(status)} 0 ${(passed += count) / total}turn`);
  const ring = text("", "cluster");
  ring.style.background = `conic-gradient(${arcs})`;
  Object.assign(ring, { role: "img", ariaLabel: label });
  ring.append(text(total < 1000 ? total : SHORT.format(total), "", "b"));
  const marker = L.marker([lat_deg, lon_deg], { icon: icon(ring, 30 + 4 * Math.log10(total)) });
  return whenChosen(marker.bindTooltip(() => text(label)), () => {
    // Requests at one place never part, so at the end of the zoom the table lists them.
    if (map.getZoom() >= map.getMaxZoom() - 3) list(marker.getLatLng().toBounds(400));
    else map.setView(marker.getLatLng(), map.getZoom() + 3);
  });
}
