// Chooses what to show by the address, and keeps the list of batches current.

import { Refusal, forgetToken, get, hasToken, setToken } from "./api.js";
import { followBatch, leaveBatch } from "./batch.js";
import { byId, element } from "./dom.js";
import { openEditor } from "./editor.js";

const POLL_MS = 1000;

const shownId = () => (location.hash.startsWith("#batch=") ? decodeURIComponent(location.hash.slice(7)) : null);

function show(view) {
  for (const id of ["sign-in", "editor", "batch"]) byId(id).hidden = id !== view;
}

function complain(error) {
  if (error instanceof Refusal && error.status === 401) {
    forgetToken();
    show("sign-in");
    byId("trouble").textContent = "That is not the service's token.";
  } else {
    byId("trouble").textContent = error instanceof Refusal ? error.message : `The service cannot be reached: ${error.message}`;
  }
  byId("trouble").hidden = false;
}

let listed = "";

function list(batches) {
  const summary = JSON.stringify([shownId(), batches.map((batch) => [batch.id, batch.state])]);
  if (summary === listed) return;
  listed = summary;
  const focused = document.activeElement.closest("#batches a")?.hash;
  const items = batches.map((batch) => {
    const when = new Date(1000 * batch.submitted_s).toLocaleString([], { dateStyle: "short", timeStyle: "short" });
    const link = element("a", { href: `#batch=${encodeURIComponent(batch.id)}` }, batch.name);
    link.append(element("small", {}, `${batch.state}, ${when}`));
    if (batch.id === shownId()) link.setAttribute("aria-current", "page");
    return element("li", {}, link);
  });
  byId("batches").replaceChildren(...items);
  [...byId("batches").querySelectorAll("a")].find((link) => link.hash === focused)?.focus();
}

async function refresh() {
  const batches = await get("batches");
  list(batches);
  const shown = batches.find((batch) => batch.id === shownId());
  if (shown) await followBatch(shown);
  else if (shownId() !== null) throw new Refusal(404, { error: "There is no such batch." });
}

async function route() {
  if (location.hash.startsWith("#token=")) {
    setToken(location.hash.slice(7));
    history.replaceState(null, "", location.pathname);
  }
  byId("trouble").hidden = true;
  leaveBatch();
  if (!hasToken()) return show("sign-in");
  show(shownId() === null ? "editor" : "batch");
  if (shownId() === null) await openEditor();
  await refresh();
}

let isCutOff = false;

async function poll() {
  try {
    if (hasToken() && !document.hidden) await refresh();
    if (isCutOff) byId("trouble").hidden = true;
    isCutOff = false;
  } catch (error) {
    complain(error);
    isCutOff = !(error instanceof Refusal);
  }
  setTimeout(poll, POLL_MS);
}

addEventListener("unhandledrejection", (event) => {
  complain(event.reason);
  // A refusal has now been shown. Anything else is a fault, which the console should have too.
  if (event.reason instanceof Refusal) event.preventDefault();
});
addEventListener("hashchange", route);
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value.trim());
  route();
});
route();
setTimeout(poll, POLL_MS);
