// Draws the hosts of one run as a grid. Load differs in lightness, and overload in hue and by a cross.

import { fitCanvas } from "./dom.js";
import { isOff, isOverloaded, loadOf } from "./recording.js";

const LIGHTEST = [214, 230, 244];
const DARKEST = [8, 48, 107];
const OVERLOAD = [255, 157, 30];
const WHITE = [255, 255, 255];

/** Below this size a cell has no room for a gap or a cross. */
const ROOMY_PX = 9;

/** More lines than this would hide the hosts. The legend says so too. */
const MOST_LINES = 30;

/** More overloads than this are plain to see without a mark. */
const MOST_MARKS = 500;

const SHADES = Array.from({ length: 101 }, (_, percent) => {
  return LIGHTEST.map((light, at) => Math.round(light + ((DARKEST[at] - light) * percent) / 100));
});
export const LOAD_COLOURS = SHADES.map((shade) => `rgb(${shade})`);

function shadeOf(cell) {
  if (isOff(cell)) return WHITE;
  return isOverloaded(cell) ? OVERLOAD : SHADES[loadOf(cell)];
}

/** Evenly spread over all of them. */
function someOf(items, most) {
  if (most <= 0) return [];
  const stride = Math.ceil(items.length / most);
  return items.filter((_, at) => at % stride === 0);
}

export class HostMap {
  constructor(canvas) {
    this.canvas = canvas;
    this.picture = document.createElement("canvas");
    this.pictureSize = [0, 0];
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

  /** A pixel for each host, to be enlarged. */
  paintSmall(cells) {
    const image = new ImageData(this.columns, Math.ceil(cells.length / this.columns));
    cells.forEach((cell, group) => {
      const [red, green, blue] = shadeOf(cell);
      const { data } = image;
      data[4 * group] = red;
      data[4 * group + 1] = green;
      data[4 * group + 2] = blue;
      data[4 * group + 3] = 255;
    });
    Object.assign(this.picture, { width: image.width, height: image.height });
    this.picture.getContext("2d").putImageData(image, 0, 0);
    this.pictureSize = [image.width * this.side, image.height * this.side];
  }

  paintRoomy(cells, width, height) {
    Object.assign(this.picture, { width: this.canvas.width, height: this.canvas.height });
    this.pictureSize = [width, height];
    const context = this.picture.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    const side = this.side - 2;
    const crosses = new Path2D();
    context.strokeStyle = "#aab2ba";
    cells.forEach((cell, group) => {
      const [x, y] = this.cornerOf(group).map((edge) => edge + 1);
      context.fillStyle = `rgb(${shadeOf(cell)})`;
      context.fillRect(x, y, side, side);
      if (isOff(cell)) context.strokeRect(x + 0.5, y + 0.5, side - 1, side - 1);
      if (!isOverloaded(cell)) return;
      for (const [from, to] of [[0.3, 0.7], [0.7, 0.3]]) {
        crosses.moveTo(x + from * side, y + 0.3 * side);
        crosses.lineTo(x + to * side, y + 0.7 * side);
      }
    });
    Object.assign(context, { strokeStyle: "black", lineWidth: 1.5 }).stroke(crosses);
  }

  /** Among small cells, a colour alone would be missed. */
  markOverloads(context, cells) {
    Object.assign(context, { fillStyle: `rgb(${OVERLOAD})`, strokeStyle: "black", lineWidth: 1 });
    const side = Math.max(this.side, 5);
    const overloaded = [];
    cells.forEach((cell, group) => isOverloaded(cell) && overloaded.push(group));
    if (overloaded.length > MOST_MARKS) return;
    for (const group of overloaded) {
      const [x, y] = this.centreOf(group).map((centre) => centre - side / 2);
      context.fillRect(x, y, side, side);
      context.strokeRect(x, y, side, side);
    }
  }

  drawMove(context, recording, move, width) {
    const [x, y] = this.centreOf(recording.groupOf(move.to));
    const path = new Path2D();
    path.moveTo(...this.centreOf(recording.groupOf(move.from)));
    path.lineTo(x, y);
    path.arc(x, y, width, 0, 2 * Math.PI);
    // A light edge keeps a line visible on a dark host.
    for (const [strokeStyle, extra] of [["#fffa", 1.5], ["black", 0]]) {
      Object.assign(context, { strokeStyle, lineWidth: width + extra }).stroke(path);
    }
  }

  drawMoves(context, recording, time, moves) {
    const inFlight = someOf(moves.filter((move) => move.end > time), MOST_LINES);
    const ended = someOf(moves.filter((move) => move.end <= time), MOST_LINES - inFlight.length);
    for (const move of ended) this.drawMove(context, recording, move, 0.6);
    for (const move of inFlight) this.drawMove(context, recording, move, this.side >= ROOMY_PX ? 2 : 1.2);
  }

  draw(recording, time, moves, chosenGroup) {
    const { context, width, height } = fitCanvas(this.canvas);
    if (width === 0) return;
    const frame = recording.frameAt(time);
    const cells = recording.cellsOf(frame);
    const { painted } = this;
    // The hosts change only from frame to frame, so their picture is kept.
    if (painted?.recording !== recording || painted.frame !== frame || painted.width !== this.canvas.width) {
      this.layOut(recording.groups, width, height);
      if (this.side >= ROOMY_PX) this.paintRoomy(cells, width, height);
      else this.paintSmall(cells);
      this.painted = { recording, frame, width: this.canvas.width };
    }
    context.imageSmoothingEnabled = false;
    context.drawImage(this.picture, 0, 0, ...this.pictureSize);
    if (this.side < ROOMY_PX) this.markOverloads(context, cells);
    this.drawMoves(context, recording, time, moves);
    if (chosenGroup !== null) {
      const side = Math.max(this.side, ROOMY_PX);
      const [x, y] = this.centreOf(chosenGroup).map((centre) => centre - side / 2);
      for (const [colour, lineWidth] of [["white", 5], ["black", 2.5]]) {
        Object.assign(context, { strokeStyle: colour, lineWidth }).strokeRect(x, y, side, side);
      }
    }
  }
}
