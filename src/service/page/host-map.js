// Draws the hosts of one run as a grid. Load differs in lightness, and overload in hue and by a cross.

import { fitCanvas } from "./dom.js";
import { isOff, isOverloaded, loadOf } from "./recording.js";

const LIGHTEST = [214, 230, 244];
const DARKEST = [8, 48, 107];
const OVERLOAD = "#ff9d1e";

/** Below this size a cell has no room for a gap or a cross. */
const ROOMY_PX = 9;

/** More lines than this would hide the hosts. */
const MOST_LINES = 200;

export const LOAD_COLOURS = Array.from({ length: 101 }, (_, percent) => {
  return `rgb(${LIGHTEST.map((light, at) => Math.round(light + ((DARKEST[at] - light) * percent) / 100))})`;
});

export class HostMap {
  constructor(canvas) {
    this.canvas = canvas;
    this.picture = document.createElement("canvas");
    this.painted = null;
    this.columns = 1;
    this.side = 1;
  }

  layOut(count, width, height) {
    let columns = Math.max(1, Math.floor(Math.sqrt((count * width) / height)));
    while (Math.ceil(count / columns) * (width / columns) > height) columns++;
    this.columns = columns;
    this.side = width / columns;
  }

  cornerOf(group) {
    return [(group % this.columns) * this.side, Math.floor(group / this.columns) * this.side];
  }

  centreOf(group) {
    return this.cornerOf(group).map((edge) => edge + this.side / 2);
  }

  groupAt(x, y) {
    return Math.floor(y / this.side) * this.columns + Math.floor(x / this.side);
  }

  /** The hosts change only from frame to frame, so their picture is kept. */
  paint(cells) {
    this.picture.width = this.canvas.width;
    this.picture.height = this.canvas.height;
    const context = this.picture.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    const isRoomy = this.side >= ROOMY_PX;
    const side = isRoomy ? this.side - 2 : this.side + 0.3;
    const cross = new Path2D();
    context.strokeStyle = "#aab2ba";
    cells.forEach((cell, group) => {
      const [x, y] = this.cornerOf(group).map((edge) => edge + isRoomy);
      if (isOff(cell)) {
        if (isRoomy) context.strokeRect(x + 0.5, y + 0.5, side - 1, side - 1);
        return;
      }
      context.fillStyle = isOverloaded(cell) ? OVERLOAD : LOAD_COLOURS[loadOf(cell)];
      context.fillRect(x, y, side, side);
      if (isRoomy && isOverloaded(cell)) {
        for (const [from, to] of [[0.3, 0.7], [0.7, 0.3]]) {
          cross.moveTo(x + from * side, y + 0.3 * side);
          cross.lineTo(x + to * side, y + 0.7 * side);
        }
      }
    });
    context.strokeStyle = "black";
    context.lineWidth = 1.5;
    context.stroke(cross);
  }

  drawMoves(context, recording, moves, width) {
    const path = new Path2D();
    for (const move of moves.slice(-MOST_LINES)) {
      const [x, y] = this.centreOf(recording.groupOf(move.to));
      path.moveTo(...this.centreOf(recording.groupOf(move.from)));
      path.lineTo(x, y);
      path.moveTo(x + width, y);
      path.arc(x, y, width, 0, 2 * Math.PI);
    }
    // A light edge keeps a line visible on a dark host.
    for (const [colour, extra] of [["#fffa", 1.5], ["black", 0]]) {
      context.strokeStyle = colour;
      context.lineWidth = width + extra;
      context.stroke(path);
    }
  }

  draw(recording, time, moves, chosenGroup) {
    const { context, width, height } = fitCanvas(this.canvas);
    if (width === 0) return;
    const frame = recording.frameAt(time);
    const { painted } = this;
    if (painted?.recording !== recording || painted.frame !== frame || painted.width !== this.canvas.width) {
      this.layOut(recording.groups, width, height);
      this.paint(recording.cellsOf(frame));
      this.painted = { recording, frame, width: this.canvas.width };
    }
    context.drawImage(this.picture, 0, 0, width, height);
    this.drawMoves(context, recording, moves.filter((move) => move.end <= time), 0.6);
    this.drawMoves(context, recording, moves.filter((move) => move.end > time), 2);
    if (chosenGroup !== null) {
      const side = Math.max(this.side, ROOMY_PX);
      const [x, y] = this.centreOf(chosenGroup).map((centre) => centre - side / 2);
      for (const [colour, lineWidth] of [["white", 5], ["black", 2.5]]) {
        Object.assign(context, { strokeStyle: colour, lineWidth }).strokeRect(x, y, side, side);
      }
    }
  }
}
