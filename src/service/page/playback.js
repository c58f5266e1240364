// Two runs side by side, on one clock.

import { batchPath, get } from "./api.js";
import { byId, clockTime, counted, fillSelect, rounded, setText } from "./dom.js";
import { drawGrowth } from "./growth-chart.js";
import { HostMap, LOAD_COLOURS } from "./host-map.js";
import { Recording, isOff, isOverloaded, loadOf } from "./recording.js";

/** How long a whole run plays. */
const PLAY_MS = 40_000;
const MOST_MOVES_NAMED = 3;

const clock = byId("clock");
const sides = [...document.querySelectorAll(".side")].map((panel) => ({
  choice: panel.querySelector("select"),
  map: new HostMap(panel.querySelector("canvas")),
  figures: panel.querySelector(".figures"),
  host: panel.querySelector(".host"),
  recording: null,
}));

let batchId = null;
let runs = [];
/** Of the whole run, from 0 to 1. */
let position = 0;
let chosenHost = null;
let animation = 0;

function describeCluster(recording, time, moves) {
  const cells = recording.cellsOf(recording.frameAt(time));
  const count = (holds) => cells.reduce((sum, cell) => sum + holds(cell), 0);
  const unit = recording.groupSize === 1 ? "host" : "group";
  const unserved = recording.totalAt("unserved_ghz_h", time) / (recording.totalAt("demanded_ghz_h", time) || 1);
  const inFlight = moves.filter((move) => move.end > time).length;
  return `${counted(cells.length - count(isOff), unit)} on, ${count(isOverloaded)} overloaded, ${counted(inFlight, "migration")} in flight. `
    + `So far ${rounded(recording.totalAt("energy_kwh", time))} kWh, ${rounded(100 * unserved)} % of the CPU unserved, `
    + `${counted(recording.movesSoFar(time), "migration")}.`;
}

function describeHost(recording, time, moves, group) {
  const cell = recording.cellsOf(recording.frameAt(time))[group];
  const state = isOff(cell) ? "off" : `at ${loadOf(cell)} % of its CPU${isOverloaded(cell) ? ", and overloaded" : ""}`;
  const own = moves.filter((move) => [move.from, move.to].some((host) => recording.groupOf(host) === group));
  const named = own.slice(-MOST_MOVES_NAMED).map(({ vm, from, to, end }) => {
    return ` ${vm} ${end > time ? "is moving" : "has moved"} from ${recording.hosts[from]} to ${recording.hosts[to]}.`;
  });
  return `${recording.groupSize === 1 ? "Host" : "The group"} ${recording.nameOf(group)} is ${state}.${named.join("")}`;
}

function draw() {
  const recordings = sides.map((side) => side.recording);
  if (recordings.includes(null)) return;
  const time = position * recordings[0].duration;
  clock.value = position * clock.max;
  clock.setAttribute("aria-valuetext", clockTime(time));
  setText(byId("time"), clockTime(time));
  for (const { recording, map, figures, host } of sides) {
    const moves = recording.recentMoves(time);
    const group = chosenHost === null ? null : recording.groupOf(chosenHost);
    map.draw(recording, time, moves, group);
    setText(figures, describeCluster(recording, time, moves));
    host.setAttribute("aria-live", animation ? "off" : "polite");
    setText(host, group === null ? "" : describeHost(recording, time, moves, group));
  }
  drawGrowth(byId("energy"), "Energy, kWh", "energy_kwh", recordings, time);
  drawGrowth(byId("unserved"), "Unserved CPU, GHz·h", "unserved_ghz_h", recordings, time);
}

function pause() {
  cancelAnimationFrame(animation);
  animation = 0;
  byId("play").textContent = "Play";
}

function play() {
  if (position === 1) position = 0;
  byId("play").textContent = "Pause";
  let lastMs = null;
  const step = (nowMs) => {
    position = Math.min(1, position + (nowMs - (lastMs ?? nowMs)) / PLAY_MS);
    lastMs = nowMs;
    if (position < 1) animation = requestAnimationFrame(step);
    else pause();
    draw();
  };
  animation = requestAnimationFrame(step);
}

async function load(side) {
  const id = batchId;
  const run = runs.find((known) => known.run === side.choice.value);
  side.recording = null;
  const data = await get(`${batchPath(id)}/playback/${run.run}`);
  if (id !== batchId || side.choice.value !== run.run) return;
  side.recording = new Recording(run.policy, data);
  byId("coarse").hidden = run.has_every_host;
  byId("coarse").textContent = `This run recorded only ${counted(side.recording.groups, "group")} of hosts, at 40 times. `
    + "For every host, run the experiment again with --playback, which records its first seed. A partitioned run cannot.";
  draw();
}

/** Keeps each side's policy, if the runs of this workload have it. */
function showWorkload(policies) {
  const alike = runs.filter((run) => run.workload === byId("workload").value);
  const left = alike.find((run) => run.policy === policies[0]) ?? alike[0];
  const others = alike.filter((run) => run !== left);
  const right = others.find((run) => run.policy === policies[1]) ?? others.at(-1) ?? left;
  chosenHost = null;
  return Promise.all(sides.map((side, at) => {
    fillSelect(side.choice, alike.map((run) => [run.run, run.policy]));
    side.choice.value = [left, right][at].run;
    return load(side);
  }));
}

function chooseHost(host) {
  const { hosts } = sides[0].recording;
  if (host < 0 || host >= hosts.length) return;
  chosenHost = host;
  byId("host").value = hosts[host];
  draw();
}

export function closePlayback() {
  pause();
  batchId = null;
  byId("playback").hidden = true;
  for (const side of sides) side.recording = null;
}

export async function openPlayback(id, ...policies) {
  batchId = id;
  const playable = await get(`${batchPath(id)}/playback`);
  if (id !== batchId || playable.length === 0) return;
  runs = playable;
  position = 0;
  byId("host").value = "";
  fillSelect(byId("workload"), [...new Set(runs.map((run) => run.workload))].map((workload) => [workload, workload]));
  await showWorkload(policies);
  byId("playback").hidden = id !== batchId;
  draw();
}

byId("ramp").style.background = `linear-gradient(to right, ${LOAD_COLOURS[0]}, ${LOAD_COLOURS[100]})`;
byId("play").addEventListener("click", () => (animation ? pause() : play()));
byId("workload").addEventListener("change", () => showWorkload(sides.map((side) => side.recording?.policy)));
byId("host").addEventListener("input", ({ target }) => {
  const host = sides[0].recording?.hosts.indexOf(target.value.trim()) ?? -1;
  chosenHost = host < 0 ? null : host;
  draw();
});
clock.addEventListener("input", () => {
  position = clock.value / clock.max;
  draw();
});
addEventListener("resize", draw);

for (const side of sides) {
  const { map, choice } = side;
  choice.addEventListener("change", () => load(side));
  map.canvas.addEventListener("click", ({ offsetX, offsetY }) => {
    if (side.recording) chooseHost(map.groupAt(offsetX, offsetY) * side.recording.groupSize);
  });
  map.canvas.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -map.columns, ArrowDown: map.columns }[event.key];
    if (step === undefined || !side.recording) return;
    event.preventDefault();
    chooseHost(chosenHost === null ? 0 : chosenHost + step * side.recording.groupSize);
  });
}
