// Which observations are in view, and the mouse, keys, fingers and buttons that change it.

import { byId } from "./dom.js";

const NARROWEST = 10; // observations
const STEP = 2; // a zoom by key or button
const PAN = 0.4; // of the view
const WHEEL_PX = 200; // of scrolling, for one step
const LEAST_DRAG_PX = 6;
const KEYS = { ArrowLeft: "earlier", ArrowRight: "later", "+": "in", "=": "in", "-": "out", Home: "all", End: "latest" };

export class Viewport {
  #bounds = [0, 1];
  #automatic = [0, 1];
  #chosen = null; // once it has been moved: its width, and its end, which is Infinity if it follows the latest
  #onMove;

  constructor(onMove) {
    this.#onMove = onMove;
  }

  /** `bounds` are all that there is, and `automatic` is shown until the view is moved. */
  fit(bounds, automatic) {
    [this.#bounds, this.#automatic] = [bounds, automatic];
  }

  get range() {
    const [first, last] = this.#bounds;
    const { width, end } = this.#chosen ?? { width: this.#automatic[1] - this.#automatic[0], end: this.#automatic[1] };
    const span = Math.min(Math.max(width, NARROWEST), last - first);
    const stop = Math.min(Math.max(end, first + span), last);
    return [stop - span, stop];
  }

  release() {
    this.#chosen = null;
  }

  goBack() {
    this.release();
    this.#onMove();
  }

  show(start, end) {
    this.#chosen = { width: end - start, end: end >= this.#bounds[1] ? Infinity : end };
    this.#onMove();
  }

  /** Scales a range about a fraction of its width, and puts that point at another fraction. */
  zoom(factor, about, to = about, [start, end] = this.range) {
    const width = Math.max((end - start) * factor, NARROWEST);
    const left = start + about * (end - start) - to * width;
    this.show(left, left + width);
  }

  move(how) {
    const [start, end] = this.range;
    const about = end === this.#bounds[1] ? 1 : 0.5;
    if (how === "in" || how === "out") this.zoom(how === "in" ? 1 / STEP : STEP, about);
    else if (how === "all") this.show(-Infinity, Infinity);
    else if (how === "latest") this.show(this.#bounds[1] - (end - start), this.#bounds[1]);
    else this.zoom(1, 0, how === "earlier" ? PAN : -PAN);
  }
}

export function steer(viewport) {
  const area = byId("charts");
  const fraction = (x) => {
    const { left, width } = byId("ribbon").getBoundingClientRect(); // as wide as every plot
    return (x - left) / width;
  };
  for (const button of byId("moves").children) {
    button.addEventListener("click", () => viewport.move(button.dataset.move));
  }
  area.addEventListener("keydown", (event) => {
    if (!KEYS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    viewport.move(KEYS[event.key]);
  });
  area.addEventListener("dblclick", () => viewport.goBack());
  // The plain wheel is left to scroll the page. A pinch on a trackpad comes as Ctrl and the wheel.
  const turn = (event) => {
    const { deltaX, deltaY, clientX } = event;
    if (event.ctrlKey || event.metaKey) viewport.zoom(STEP ** (deltaY / WHEEL_PX), fraction(clientX));
    else if (Math.abs(deltaX) > Math.abs(deltaY)) viewport.zoom(1, fraction(deltaX), fraction(0));
    else return;
    event.preventDefault();
  };
  area.addEventListener("wheel", turn, { passive: false });
  drag(viewport, area, fraction);
}

/** A mouse selects what to zoom to. With Shift, or with fingers, the chart follows the pointers. */
function drag(viewport, area, fraction) {
  const pointers = new Map(); // where each was when the gesture began, and where it is
  let range, selecting;
  const begin = () => {
    range = viewport.range;
    for (const pointer of pointers.values()) pointer.from = pointer.x;
  };
  const selection = ({ from, x }) => [from, x].map((at) => Math.min(Math.max(fraction(at), 0), 1)).sort((a, b) => a - b);
  const highlight = ([left, right]) => {
    area.style.setProperty("--selection-left", `${100 * left}%`);
    area.style.setProperty("--selection-width", `${100 * (right - left)}%`);
  };
  area.addEventListener("pointerdown", ({ pointerId, pointerType, clientX, shiftKey, button }) => {
    if (button !== 0) return;
    pointers.set(pointerId, { x: clientX });
    selecting = pointerType === "mouse" && !shiftKey;
    begin();
  });
  addEventListener("pointermove", ({ pointerId, clientX }) => {
    if (!pointers.has(pointerId)) return;
    pointers.get(pointerId).x = clientX;
    const [one, two = one] = pointers.values();
    if (selecting) return highlight(selection(one));
    if (one === two && Math.abs(one.x - one.from) < LEAST_DRAG_PX) return;
    const apart = (key) => Math.max(Math.abs(one[key] - two[key]), LEAST_DRAG_PX);
    const middle = (key) => fraction((one[key] + two[key]) / 2);
    viewport.zoom(apart("from") / apart("x"), middle("from"), middle("x"), range);
  });
  const end = ({ pointerId, type }) => {
    const pointer = pointers.get(pointerId);
    if (!pointers.delete(pointerId)) return;
    highlight([0, 0]);
    if (selecting && type === "pointerup" && Math.abs(pointer.x - pointer.from) >= LEAST_DRAG_PX) {
      viewport.show(...selection(pointer).map((at) => range[0] + at * (range[1] - range[0])));
    }
    begin();
  };
  addEventListener("pointerup", end);
  addEventListener("pointercancel", end);
}
