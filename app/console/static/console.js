// Starts what the page asks for. Every page can be read, and its forms sent, without it.

import { showClusters } from "./clusters.js";
import { enliven } from "./forms.js";
import { keepFresh } from "./live.js";
import { baseMap } from "./map.js";
import { pickPlace } from "./picker.js";
import { showShapes } from "./shapes.js";

const MAPS = {
  clusters: showClusters,
  picker: pickPlace,
  shapes: (map) => showShapes(map, true),
  world: (map) => showShapes(map, false),
};

enliven();
keepFresh();
for (const element of document.querySelectorAll("[data-map]")) {
  MAPS[element.dataset.map](baseMap(element));
}
for (const element of document.querySelectorAll("[data-centred]")) {
  element.scrollLeft = (element.scrollWidth - element.clientWidth) / 2;
}
