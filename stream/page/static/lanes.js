// The incidents of many series on one axis of time, with a lane for each series.

import { byId, element, fill, linkTo, linkToIncident, severityTone, shade, toned } from "./dom.js";
import { ticks } from "./ticks.js";
import { causes, count, moment } from "./words.js";

const MOST_LANES = 400;
const [THINNEST_PX, NAMED_PX, THICKEST_PX, ROOM_PX] = [2, 16, 26, 480];
const TICK_PX = 110;
const FITTED = 12; // the latest storms, which are in view unless a length is chosen
const LEAST_MS = 60000;
const MARGIN = 0.06;

export class Lanes {
  #hours = null;
  #shown = null;

  constructor() {
    byId("spans").addEventListener("click", ({ target }) => {
      if (target.dataset.hours === undefined) return;
      this.#hours = Number(target.dataset.hours) || null;
      for (const button of byId("spans").children) button.setAttribute("aria-pressed", button === target);
      this.show(...this.#shown);
    });
  }

  /** Series are in the order of their first incident in view, so that a storm is a block. */
  show(storms, latest) {
    this.#shown = [storms, latest];
    byId("timeline").hidden = storms.length === 0;
    if (storms.length === 0) return;
    const ordered = storms.toSorted((a, b) => Date.parse(a.time) - Date.parse(b.time));
    const fitted = Math.max(latest - Date.parse((ordered.at(-FITTED) ?? ordered[0]).time), LEAST_MS) * (1 + MARGIN);
    const whole = Math.max(latest - Date.parse(ordered[0].time), LEAST_MS) * (1 + MARGIN);
    const span = this.#hours === null ? fitted : this.#hours === Infinity ? whole : this.#hours * 3600000;
    const share = (seconds) => Math.min(Math.max(1 - (latest - 1000 * seconds) / span, 0), 1);
    const lanes = new Map();
    let number = 0;
    for (const storm of ordered) {
      const colour = storm.series > 1 ? shade(number++) : "muted";
      for (const incident of storm.incidents.filter(({ until }) => until === null || share(until) > 0)) {
        if (!lanes.has(incident.series)) lanes.set(incident.series, []);
        lanes.get(incident.series).push(bar(incident, share, colour));
      }
    }
    const drawn = [...lanes].slice(-MOST_LANES);
    const height = Math.min(Math.max(Math.floor(ROOM_PX / drawn.length), THINNEST_PX), THICKEST_PX);
    const alone = new Set(storms.filter(({ series, open }) => series === 1 && open).slice(0, FITTED).map(({ incidents }) => incidents[0].series));
    fill(byId("lanes"), ...drawn.map(([series, bars]) => lane(series, bars, Math.max(height, alone.has(series) * NAMED_PX))));
    const most = Math.max(2, Math.floor(byId("axis").clientWidth / TICK_PX));
    const points = { index: [], time: [] };
    for (let at = 0; at <= 8 * most; at++) {
      points.index.push(at / (8 * most));
      points.time.push((latest - span * (1 - at / (8 * most))) / 1000);
    }
    fill(byId("axis"), ...ticks(points, [0, 1], most).map(({ at, label }) => placed(element("span", "", label), at)));
    const which = drawn.length < lanes.size ? `The latest ${count(drawn.length)} of ` : "";
    fill(byId("lane-count"), `${which}${count(lanes.size)} series with incidents in this time`);
  }
}

/** In a crowd, only a series that is abnormal on its own has room for its name. */
function lane(series, bars, height) {
  const name = Object.assign(element("a", "name", series), { href: linkTo(series), title: series });
  const node = element("div", height < NAMED_PX ? "lane thin" : "lane", name, element("div", "track", ...bars));
  node.style.setProperty("--lane", `${height}px`);
  return node;
}

/** There may be thousands, so they stay out of the keyboard's way. */
function bar(incident, share, colour) {
  const node = toned(element("a", incident.until === null ? "bar open" : "bar"), colour);
  const [from, to] = [share(incident.from), incident.until === null ? 1 : share(incident.until)];
  node.style.width = `${(100 * (to - from)).toFixed(2)}%`;
  node.style.setProperty("--severity", `var(--${severityTone(incident)})`);
  const title = `${incident.series}, ${moment(1000 * incident.from)}, ${incident.severity}: ${causes(incident)}`;
  return Object.assign(placed(node, from), { href: linkToIncident(incident.series, incident), title, tabIndex: -1 });
}

function placed(node, share) {
  node.style.left = `${(100 * share).toFixed(2)}%`;
  return node;
}
