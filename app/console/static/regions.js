// Fetching a page again, and putting its parts in the place of the old ones.

import { ROOT } from "./root.js";

const FOCUSABLE = "a[href], button, summary, [tabindex]";

export async function fetchPage(url, options) {
  const answer = await fetch(url, options);
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  return { page, ok: answer.ok, signedOut: new URL(answer.url).pathname === ROOT };
}

/** Keeps what the reader has opened, scrolled and focused. */
export function replace(region, fresh) {
  const focused = region.contains(document.activeElement) ? document.activeElement : null;
  const place = [...region.querySelectorAll(FOCUSABLE)].indexOf(focused);
  const opened = [...region.querySelectorAll("details[id][open]")].map((each) => each.id);
  const scrolled = [...region.querySelectorAll(".scroll")].map((each) => each.scrollLeft);
  region.replaceChildren(...fresh.childNodes);
  for (const id of opened) document.getElementById(id)?.setAttribute("open", "");
  region.querySelectorAll(".scroll").forEach((each, n) => (each.scrollLeft = scrolled[n] ?? 0));
  if (focused) {
    const now = [...region.querySelectorAll(FOCUSABLE)];
    const same = focused.href && now.find((each) => each.href === focused.href);
    (same || now[place])?.focus({ preventScroll: true });
  }
}

/** Tells maps that what they show may have changed. */
export function announce() {
  document.dispatchEvent(new Event("refreshed"));
}
