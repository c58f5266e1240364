// Edits an experiment, has it checked as it is typed, and submits it.

import { Refusal, call, get, post } from "./api.js";
import { byId, counted, element, fillSelect, rounded } from "./dom.js";

const PAUSE_MS = 400;
const LINE_PX = 20;
const PADDING_PX = 4;

const text = byId("text");
let builtIn = null;
let timer = 0;
let loaded = "";

function markLine(faulty) {
  const numbers = text.value.split("\n").map((_, index) => index + 1);
  byId("lines").replaceChildren(...numbers.map((line) => element("div", { className: line === faulty ? "faulty" : "" }, line)));
  byId("lines").scrollTop = text.scrollTop;
  const top = PADDING_PX + LINE_PX * (faulty - 1);
  const stripe = `linear-gradient(transparent ${top}px, #fbdcc7 0 ${top + LINE_PX}px, transparent 0)`;
  text.style.backgroundImage = faulty ? stripe : "";
}

function goToLine(line) {
  const start = text.value.split("\n", line - 1).reduce((sum, before) => sum + before.length + 1, 0);
  text.focus();
  text.setSelectionRange(start, start);
  text.scrollTop = LINE_PX * (line - 4);
}

function showVerdict({ runs, problem }) {
  const verdict = byId("checked");
  verdict.className = problem ? "problem" : "";
  text.setAttribute("aria-invalid", Boolean(problem));
  markLine(problem?.line);
  if (problem?.line) {
    const jump = element("button", { type: "button", onclick: () => goToLine(problem.line) }, `Line ${problem.line}`);
    // The command line's message begins with the place, and ends by quoting the line.
    verdict.replaceChildren(jump, " ", problem.error.replace(/^\S+ /, "").replace(/\n *\d+ \|.*$/, ""));
  } else {
    verdict.replaceChildren(problem ? problem.error : `It is valid, and has ${counted(runs, "run")}.`);
  }
}

async function check() {
  const asked = text.value;
  const verdict = await post("check", asked);
  if (text.value === asked) showVerdict(verdict);
}

export function edit(name, experiment) {
  byId("name").value = name;
  text.value = loaded = experiment;
  markLine(null);
  return check();
}

function startFromChoice() {
  const chosen = builtIn.find((experiment) => experiment.name === byId("built-in").value);
  return edit(chosen.name, chosen.text);
}

async function listTraces() {
  const size = (bytes) => (bytes === null ? "a folder" : `${rounded(bytes / 2 ** 20)} MiB`);
  const item = (trace) => element("li", {}, element("code", {}, trace.path), `, ${size(trace.bytes)}`);
  byId("traces").replaceChildren(...(await get("traces")).map(item));
}

export async function openEditor() {
  if (builtIn === null) {
    builtIn = await get("experiments");
    fillSelect(byId("built-in"), builtIn.map(({ name, summary }) => [name, `${name}: ${summary}`]));
    byId("built-in").value = "consolidation";
    if (text.value === "") await startFromChoice();
  }
  await listTraces();
}

text.addEventListener("input", () => {
  markLine(null);
  clearTimeout(timer);
  timer = setTimeout(check, PAUSE_MS);
});
text.addEventListener("scroll", () => (byId("lines").scrollTop = text.scrollTop));

byId("built-in").addEventListener("change", () => {
  if (text.value === loaded || confirm("Replace the experiment that you have edited?")) startFromChoice();
});

byId("upload").addEventListener("change", async ({ target }) => {
  try {
    for (const file of target.files) {
      byId("uploading").textContent = `Uploading ${file.name}`;
      const parts = [byId("folder").value.trim(), file.name].filter(Boolean);
      await call(`traces/${parts.map(encodeURIComponent).join("/")}`, { method: "PUT", body: file });
    }
  } finally {
    byId("uploading").textContent = target.value = "";
    await listTraces();
  }
  await check();
});

byId("editor").addEventListener("submit", async (event) => {
  event.preventDefault();
  byId("run").disabled = true;
  try {
    const batch = await post(`batches?name=${encodeURIComponent(byId("name").value)}`, text.value);
    location.hash = `#batch=${batch.id}`;
  } catch (error) {
    if (!(error instanceof Refusal) || error.status === 401) throw error;
    showVerdict({ problem: { error: error.message, line: error.line } });
  } finally {
    byId("run").disabled = false;
  }
});
