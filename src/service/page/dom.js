// Builds the page from elements and text nodes only, so that no name or message can become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Each choice is a value and its label. */
export function fillSelect(select, choices) {
  select.replaceChildren(...choices.map(([value, label]) => element("option", { value }, label)));
}

/** Leaves text that is the same alone, or a screen reader would say it again. */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

export const rounded = (number) => (number >= 1000 ? WHOLE : THREE_DIGITS).format(number < 1e-6 ? 0 : number);

export const counted = (count, noun) => `${WHOLE.format(count)} ${noun}${count === 1 ? "" : "s"}`;

export function clockTime(seconds) {
  const time = new Date(1000 * seconds).toISOString().slice(11, 19);
  return seconds < 86400 ? time : `${Math.floor(seconds / 86400)} d ${time}`;
}

/** Gives a canvas as many pixels as it has on the screen. Returns its context, and its size in the page's units. */
export function fitCanvas(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const pixels = [width, height].map((length) => Math.round(length * devicePixelRatio));
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width, height);
  return { context, width, height };
}
