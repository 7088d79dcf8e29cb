// Keeps the regions marked `data-live` up to date.

import { announce, fetchPage, replace } from "./regions.js";

const LEAST_WAIT_MS = 5000;
// A page that is slow to make is asked for less often, so an open tab costs the service little.
const REST_PER_WORK = 10;

export function keepFresh() {
  if (!document.querySelector("main[data-refreshes] [data-live]")) return;
  const regions = [...document.querySelectorAll("[data-live]")];
  const served = new Map(regions.map((region) => [region, region.innerHTML]));
  const pause = document.getElementById("pause");
  pause.hidden = false;

  function update(region, fresh) {
    if (region.dataset.live === "offer") {
      region.hidden = fresh.dataset.state === region.dataset.state;
    } else if (fresh.innerHTML !== served.get(region) && !isInUse(region)) {
      served.set(region, fresh.innerHTML);
      replace(region, fresh);
    }
  }

  async function refresh() {
    const { page, ok, signedOut } = await fetchPage(location.href);
    if (signedOut) return location.reload();
    if (!ok) throw new Error("the page was refused");
    for (const region of regions) {
      const fresh = page.getElementById(region.id);
      if (fresh) update(region, fresh);
    }
    announce();
  }

  async function tick() {
    const began = performance.now();
    if (!document.hidden && !pause.control.checked) {
      const answered = await refresh().then(() => true, () => false);
      document.getElementById("offline").hidden = answered;
    }
    setTimeout(tick, Math.max(LEAST_WAIT_MS, REST_PER_WORK * (performance.now() - began)));
  }

  setTimeout(tick, LEAST_WAIT_MS);
}

function isInUse(region) {
  const selection = getSelection();
  const fields = [...region.querySelectorAll("input, textarea")];
  return (
    (!selection.isCollapsed && selection.containsNode(region, true)) ||
    region.matches(":active") ||
    fields.some((each) => each === document.activeElement || each.value !== each.defaultValue)
  );
}
