// A running total of two runs up to the present. Their lines differ by dashes as well as by colour.

import { clockTime, fitCanvas, rounded } from "./dom.js";

const STYLES = [
  { colour: "#005a8c", dashes: [] },
  { colour: "#b34700", dashes: [7, 4] },
];
const MARGIN = { left: 58, right: 8, top: 26, bottom: 20 };
const STEPS = 200;

export function drawGrowth(canvas, title, total, recordings, time) {
  const { context, width, height } = fitCanvas(canvas);
  const duration = recordings[0].duration;
  const most = Math.max(...recordings.map((recording) => recording.totalAt(total, duration)), 1e-3);
  const x = (seconds) => MARGIN.left + ((width - MARGIN.left - MARGIN.right) * seconds) / duration;
  const y = (value) => height - MARGIN.bottom - ((height - MARGIN.top - MARGIN.bottom) * value) / most;
  const label = (text, left, top, align) => Object.assign(context, { textAlign: align }).fillText(text, left, top);

  Object.assign(context, { font: "13px system-ui, sans-serif", fillStyle: "#4d5761", strokeStyle: "#d5dade", lineWidth: 1 });
  context.setLineDash([]);
  context.strokeRect(x(0), y(most), x(duration) - x(0), y(0) - y(most));
  label("0", x(0) - 6, y(0), "right");
  label(rounded(most), x(0) - 6, y(most) + 10, "right");
  label(clockTime(duration), x(duration), height - 4, "right");
  label(title, 0, 14, "left");

  let legendX = context.measureText(title).width + 24;
  recordings.forEach((recording, side) => {
    Object.assign(context, { strokeStyle: STYLES[side].colour, lineWidth: 2 }).setLineDash(STYLES[side].dashes);
    context.beginPath();
    for (let step = 0; step <= STEPS; step++) {
      const seconds = (time * step) / STEPS;
      context.lineTo(x(seconds), y(recording.totalAt(total, seconds)));
    }
    context.moveTo(legendX, 10);
    context.lineTo(legendX + 20, 10);
    context.stroke();
    label(recording.policy, legendX + 26, 14, "left");
    legendX += 44 + context.measureText(recording.policy).width;
  });
}
