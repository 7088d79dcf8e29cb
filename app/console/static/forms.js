// What forms gain from scripts: fields that come and go, previews, drops and second thoughts.

import { announce, fetchPage, replace } from "./regions.js";

const SETTLE_MS = 350;

export function enliven() {
  document.addEventListener("submit", sendOnce);
  addEventListener("pageshow", () => {
    for (const form of document.forms) form.removeAttribute("aria-busy");
  });
  for (const form of document.forms) {
    if (form.querySelector("[data-when]")) showWhatApplies(form);
    if ("previews" in form.dataset) preview(form);
    if (form.querySelector(".drop")) takeDrops(form.querySelector(".drop"));
  }
}

function sendOnce(event) {
  const form = event.target;
  if (event.defaultPrevented || form.method !== "post") return;
  if (form.hasAttribute("aria-busy") || (form.dataset.ask && !confirm(form.dataset.ask))) {
    event.preventDefault();
  } else {
    form.setAttribute("aria-busy", "true");
  }
}

function showWhatApplies(form) {
  function show() {
    for (const field of form.querySelectorAll("[data-when]")) {
      const [name, ...values] = JSON.parse(field.dataset.when);
      const decider = form.elements[name];
      field.hidden = decider.disabled || !values.includes(decider.value);
      field.querySelector("[name]").disabled = field.hidden;
    }
  }
  form.addEventListener("change", show);
  show();
}

/** Posts the form as a preview whenever it changes, and shows the answer's `#preview`. */
function preview(form) {
  const region = document.getElementById("preview");
  const blank = region.cloneNode(true);
  let changes = 0;
  let timer;
  // One at a time, since the service works on to the end even if nobody waits for it.
  let turn = Promise.resolve();

  async function answer() {
    if (!form.checkValidity()) return blank.cloneNode(true);
    const body = new FormData(form);
    body.set("preview", "1");
    try {
      const { page, signedOut } = await fetchPage(form.action, { method: "POST", body });
      if (signedOut) location.reload();
      const refusal = page.querySelector("[role=alert]")?.textContent ?? "The service failed.";
      return page.getElementById("preview") ?? failure(refusal);
    } catch {
      return failure("The service did not answer. If you chose a file, choose it again.");
    }
  }

  async function show(change) {
    const fresh = change === changes && (await answer());
    if (change !== changes) return;
    replace(region, fresh);
    region.removeAttribute("aria-busy");
    announce();
  }

  function askSoon() {
    const change = ++changes;
    region.setAttribute("aria-busy", "true");
    clearTimeout(timer);
    timer = setTimeout(() => (turn = turn.then(() => show(change))), SETTLE_MS);
  }

  form.addEventListener("input", askSoon);
  form.addEventListener("submit", (event) => {
    if (event.submitter?.name !== "preview") return;
    event.preventDefault();
    askSoon();
  });
}

function failure(textContent) {
  const holder = new DocumentFragment();
  holder.append(Object.assign(document.createElement("p"), { className: "note bad", textContent }));
  return holder;
}

/** The whole page takes the drop, since a miss would open the file in its place. */
function takeDrops(zone) {
  const input = zone.querySelector("input");
  document.addEventListener("dragover", (event) => {
    event.preventDefault();
    zone.classList.add("over");
  });
  document.addEventListener("dragleave", () => zone.classList.remove("over"));
  document.addEventListener("drop", (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    if (!event.dataTransfer.files.length) return;
    const one = new DataTransfer();
    one.items.add(event.dataTransfer.files[0]);
    input.files = one.files;
    input.dispatchEvent(new Event("input", { bubbles: true }));
  });
}
