// The list of series. Only the rows in view are fetched and drawn.

import { byId, element, fill, linkTo, pills } from "./dom.js";
import { ask, Feed } from "./feed.js";
import { ago, count, plural } from "./words.js";

const ROW_PX = 56;
const SPARE_ROWS = 20; // on each side of the view, so that scrolling and tabbing meet no gap
const MOST_ROWS = 100000; // browsers limit how tall an element can be
const SETTLE_MS = 60;

export class SeriesList {
  #rows = new Map();
  #offset = 0;
  #chosen = null;
  #timer;

  /** `onUpdate(fleet)` is called with each answer. */
  constructor(onUpdate) {
    this.feed = new Feed(
      () => this.#request(),
      (fleet, now) => {
        showMatching(fleet);
        this.#showRows(fleet, now);
        onUpdate(fleet);
      },
    );
    byId("scroller").addEventListener("scroll", () => this.#refreshSoon());
    byId("search").addEventListener("input", () => {
      byId("scroller").scrollTop = 0;
      this.#refreshSoon();
    });
    byId("search").addEventListener("keydown", ({ key }) => {
      if (key === "Enter") openMatch(byId("search").value.trim());
    });
  }

  choose(name) {
    this.#chosen = name === null ? null : linkTo(name);
    for (const row of this.#rows.values()) row.setAttribute("aria-current", row.hash === this.#chosen);
  }

  #refreshSoon() {
    this.#timer ??= setTimeout(() => {
      this.#timer = null;
      this.feed.refresh();
    }, SETTLE_MS);
  }

  #request() {
    const { scrollTop, clientHeight } = byId("scroller");
    this.#offset = Math.max(0, Math.floor(scrollTop / ROW_PX) - SPARE_ROWS);
    const limit = Math.ceil(clientHeight / ROW_PX) + 2 * SPARE_ROWS;
    return ["v1/series", { search: byId("search").value.trim(), offset: this.#offset, limit }];
  }

  /** A series keeps its element from one update to the next, and with it the keyboard's focus. */
  #showRows({ series, matching, group }, now) {
    const focused = document.activeElement;
    const rows = new Map();
    for (const [position, item] of series.entries()) {
      const key = `${item.partition}/${item.name}`;
      const row = this.#rows.get(key) ?? element("a", "row");
      Object.assign(row, { href: linkTo(item.name), title: item.name });
      Object.assign(row.style, { top: `${(this.#offset + position) * ROW_PX}px`, height: `${ROW_PX}px` });
      row.setAttribute("aria-current", row.hash === this.#chosen);
      const states = element("span", "pills", ...pills(item, !group.missing_partitions.includes(item.partition)));
      fill(row, element("span", "name", item.name), states, element("span", "quiet", activity(item, now)));
      rows.set(key, row);
    }
    this.#rows = rows;
    const holder = byId("rows");
    const wanted = [...rows.values()];
    holder.style.height = `${Math.min(matching, MOST_ROWS) * ROW_PX}px`;
    if (wanted.length !== holder.children.length || wanted.some((row, at) => row !== holder.children[at])) {
      holder.replaceChildren(...wanted);
      if (holder.contains(focused)) focused.focus({ preventScroll: true });
    }
  }
}

/** The series of that name, or else the first that matches. The rows in view may be an earlier search's. */
async function openMatch(search) {
  const named = await ask("v1/series/", { name: search });
  const series = named.problem ? (await ask("v1/series", { search, limit: 1 })).answer?.series?.[0] : named.answer;
  if (!series) return;
  const link = document.body.appendChild(Object.assign(element("a"), { href: linkTo(series.name) }));
  link.click();
  link.remove();
}

/** Names that hold labels are long and begin alike, so the labels' values stand in for the count. */
function activity({ count: observations, last_seen: seen, labels = {} }, now) {
  return (Object.values(labels).join(" · ") || plural(observations, "value")) + (seen ? ` · ${ago(seen, now)}` : "");
}

function showMatching({ tracked, matching }) {
  const words = [
    matching < tracked && (matching ? `${count(matching)} of ${count(tracked)}` : "No series matches."),
    matching > MOST_ROWS && `The first ${count(MOST_ROWS)} are listed; search for the others.`,
  ].filter(Boolean);
  byId("matching").hidden = words.length === 0;
  fill(byId("matching"), words.join(" · "));
}
