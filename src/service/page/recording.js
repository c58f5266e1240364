// What one run was like at any moment.

const OFF = 127;
const OVERLOADED = 128;

export const isOff = (cell) => cell === OFF;
export const isOverloaded = (cell) => cell >= OVERLOADED;
export const loadOf = (cell) => cell % OVERLOADED;

/** The first place in a sorted list whose value is above this one. */
function placeAfter(sorted, value) {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] > value) high = middle;
    else low = middle + 1;
  }
  return low;
}

export class Recording {
  constructor(policy, data) {
    this.policy = policy;
    this.hosts = data.hosts;
    this.groupSize = data.group_size;
    this.frameEnds = data.frame_ends_s;
    this.cells = Uint8Array.from(data.cells);
    this.groups = this.cells.length / this.frameEnds.length;
    this.totals = data.totals;
    this.duration = this.frameEnds.at(-1);

    const { vm, source, destination, start_s: starts, end_s: ends } = data.migrations;
    const move = (name, at) => ({ vm: name, from: source[at], to: destination[at], start: starts[at], end: ends[at] ?? Infinity });
    this.movesByFrame = this.frameEnds.map(() => []);
    for (const one of vm.map(move)) {
      for (let frame = this.frameAt(one.start); frame <= this.frameAt(one.end); frame++) this.movesByFrame[frame].push(one);
    }
    this.starts = Float64Array.from(starts).sort();
  }

  frameAt(time) {
    return Math.min(placeAfter(this.frameEnds, time), this.frameEnds.length - 1);
  }

  cellsOf(frame) {
    return this.cells.subarray(frame * this.groups, (frame + 1) * this.groups);
  }

  groupOf(host) {
    return Math.floor(host / this.groupSize);
  }

  nameOf(group) {
    const members = this.hosts.slice(group * this.groupSize, (group + 1) * this.groupSize);
    return members.length === 1 ? members[0] : `${members[0]} to ${members.at(-1)}`;
  }

  /** Those of this frame that have started. A move can be far shorter than a step of the clock. */
  recentMoves(time) {
    return this.movesByFrame[this.frameAt(time)].filter((move) => move.start <= time);
  }

  movesSoFar(time) {
    return placeAfter(this.starts, time);
  }

  /** One of the running totals, between its recorded times. */
  totalAt(name, time) {
    const times = this.totals.time_s;
    const values = this.totals[name];
    const next = placeAfter(times, time);
    if (next === times.length) return values.at(-1) ?? 0;
    const before = values[next - 1] ?? 0;
    const since = times[next - 1] ?? 0;
    return before + ((values[next] - before) * (time - since)) / (times[next] - since);
  }
}
