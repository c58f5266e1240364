// One batch: how far it is, and then its answer, its playback and its report.

import { Refusal, batchPath, call, get, post } from "./api.js";
import { byId, counted, element, setText } from "./dom.js";
import { edit } from "./editor.js";
import { closePlayback, openPlayback } from "./playback.js";

/** A sweep can have thousands of settings; the report has more of them. */
const MOST_STATEMENTS = 6;

let shown = null;
let hasResults = false;

export function leaveBatch() {
  shown = null;
  hasResults = false;
  closePlayback();
  byId("answer").replaceChildren();
  byId("reporting").hidden = byId("download").hidden = true;
}

function statement(lead, rest) {
  return element("p", {}, element("strong", {}, lead), " ", rest);
}

/** A row starts with the swept values of its setting. */
function settingOf(row) {
  const entries = Object.entries(row);
  const swept = entries.slice(0, entries.findIndex(([key]) => key === "policy"));
  return swept.map(([key, value]) => `${key} = ${value}`).join(", ");
}

function showAnswer(comparison) {
  const paragraphs = [...comparison.best_settings, ...comparison.recommended].slice(0, MOST_STATEMENTS).map((row) => {
    const cut = row.reason.indexOf(". ") + 1;
    const paragraph = statement(row.reason.slice(0, cut), row.reason.slice(cut + 1));
    if (settingOf(row) && !row.values) paragraph.prepend(`At ${settingOf(row)}: `);
    return paragraph;
  });
  const warnings = [...new Set(comparison.warnings.map((warning) => warning.text))].slice(0, MOST_STATEMENTS);
  byId("answer").replaceChildren(...paragraphs, ...warnings.map((text) => statement("Warning:", text)));
}

async function showResults(id) {
  const [comparison, report] = await Promise.all([
    get(`${batchPath(id)}/comparison`),
    call(`${batchPath(id)}/report`).then((response) => response.text()),
  ]);
  if (shown?.id !== id) return;
  showAnswer(comparison);
  // Its links to its own sections would otherwise lead to this page, and its title is only the folder's name.
  byId("report").srcdoc = report.replace("<head>", '<head><base href="about:srcdoc"><style>h1 { display: none }</style>');
  byId("reporting").hidden = byId("download").hidden = false;
  await openPlayback(id, comparison.baseline, comparison.recommended[0]?.policy);
}

export async function followBatch(batch) {
  const isNew = shown?.id !== batch.id;
  const isOpen = batch.state === "queued" || batch.state === "running";
  shown = batch;
  setText(byId("title"), batch.name);
  if (isNew) byId("title").focus();
  setText(byId("state"), batch.runs === null ? "Made by the command line" : `${counted(batch.runs, "run")}, ${batch.state}`);
  byId("progress").hidden = byId("cancel").hidden = !isOpen;
  byId("progress").value = batch.progress;
  byId("failure").hidden = batch.error === null;
  setText(byId("failure"), batch.error ?? "");
  byId("notes").hidden = batch.messages.length === 0;
  setText(byId("messages"), batch.messages.join("\n"));
  if (isOpen || hasResults || batch.progress === 0) return;
  hasResults = true;
  await showResults(batch.id).catch((error) => {
    // One that failed or was cancelled may have no finished run.
    if (batch.state === "done" || !(error instanceof Refusal)) throw error;
  });
}

byId("cancel").addEventListener("click", async () => followBatch(await post(`${batchPath(shown.id)}/cancel`)));

byId("again").addEventListener("click", async () => {
  const { id, name } = shown;
  const experiment = await (await call(`${batchPath(id)}/experiment`)).text();
  location.hash = "#new";
  await edit(name, experiment);
});

byId("download").addEventListener("click", async () => {
  const { id } = shown;
  const href = URL.createObjectURL(await (await call(`${batchPath(id)}/archive`)).blob());
  element("a", { href, download: `${id}.tar` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
});
