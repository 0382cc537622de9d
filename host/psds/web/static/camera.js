// Which part of the site the map shows. It fits everything until the user drags, pinches or scrolls.

const MARGIN_PX = 40;
const BUTTONS_PX = 20; // more at the top, for the zoom buttons
const JITTER_PX = 5; // a finger moves this much in a tap
const LEAST_SIZE_M = 2;
const [LEAST_SCALE, MOST_SCALE] = [0.01, 5000];

export class Camera {
  x = 0; // the middle of the map, in metres
  y = 0;
  scale = 1; // pixels in a metre
  width = 1;
  height = 1;
  fitting = true;
  #bounds = [Infinity, Infinity, -Infinity, -Infinity];

  toScreen(x, y) {
    return [this.width / 2 + (x - this.x) * this.scale, this.height / 2 - (y - this.y) * this.scale];
  }

  toSite(left, top) {
    return [this.x + (left - this.width / 2) / this.scale, this.y - (top - this.height / 2) / this.scale];
  }

  /** The fitted area only grows, so that the map stands still. */
  include(x, y) {
    const [left, bottom, right, top] = this.#bounds;
    this.#bounds = [Math.min(left, x), Math.min(bottom, y), Math.max(right, x), Math.max(top, y)];
  }

  forgetBounds() {
    this.#bounds = [Infinity, Infinity, -Infinity, -Infinity];
  }

  fit() {
    const [left, bottom, right, top] = this.#bounds;
    const scaleFor = (pixels, metres) => Math.max(pixels - 2 * MARGIN_PX, pixels / 2, 1) / Math.max(metres, LEAST_SIZE_M);
    this.scale = Math.min(scaleFor(this.width, right - left), scaleFor(this.height - BUTTONS_PX, top - bottom));
    [this.x, this.y] = [(left + right) / 2, (bottom + top + BUTTONS_PX / this.scale) / 2];
  }

  /** Zooms by `factor`, and brings the place that was at the screen point `from` to the screen point `to`. */
  move(factor, from = [this.width / 2, this.height / 2], to = from) {
    const [x, y] = this.toSite(...from);
    this.scale = Math.min(MOST_SCALE, Math.max(LEAST_SCALE, this.scale * factor));
    const [newX, newY] = this.toSite(...to);
    this.x += x - newX;
    this.y += y - newY;
    this.fitting = false;
  }
}

/** Lets the mouse and fingers on `element` move the camera. */
export function steer(camera, element, { zoomed, dragged, clicked }) {
  const pointers = new Map();
  let gesture = ""; // "click" until the pointer moves, then "drag"; "pinch" once a second finger has touched
  const grip = () => {
    const [a, b = a] = pointers.values();
    return { middle: [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2], gap: Math.hypot(a[0] - b[0], a[1] - b[1]) || 1 };
  };
  element.onpointerdown = (event) => {
    element.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    gesture = pointers.size > 1 ? "pinch" : "click";
  };
  element.onpointermove = (event) => {
    if (!pointers.has(event.pointerId)) return;
    const before = grip();
    if (gesture === "click") {
      if (Math.hypot(event.offsetX - before.middle[0], event.offsetY - before.middle[1]) < JITTER_PX) return;
      gesture = "drag";
    }
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    const after = grip();
    camera.move(after.gap / before.gap, before.middle, after.middle);
    (gesture === "drag" ? dragged : zoomed)();
  };
  element.onpointercancel = (event) => pointers.delete(event.pointerId);
  element.onpointerup = (event) => {
    if (pointers.delete(event.pointerId) && gesture === "click") clicked(event.offsetX, event.offsetY);
  };
  element.onwheel = (event) => {
    event.preventDefault();
    camera.move(Math.exp(-event.deltaY / 500), [event.offsetX, event.offsetY]);
    zoomed();
  };
}
