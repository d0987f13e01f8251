// Joins the lists to the fleet and to the detail. The address holds the chosen series, so that it can be shared.

import { Controls } from "./controls.js";
import { SeriesDetail } from "./detail.js";
import { byId } from "./dom.js";
import { showFleet } from "./fleet.js";
import { IncidentList } from "./incidents.js";
import { SeriesList } from "./list.js";
import { Overview } from "./overview.js";

let tracked = null;
let sole = null; // a fleet of one is shown as its series

const incidents = new IncidentList();
const overview = new Overview();
const controls = new Controls(() => [detail.feed, list.feed, incidents.feed, overview].forEach((view) => view.refresh()));
const detail = new SeriesDetail(controls);
const list = new SeriesList((fleet) => {
  showFleet(fleet);
  const was = sole;
  sole = fleet.tracked === 1 ? (fleet.series[0]?.name ?? sole) : null;
  tracked = fleet.tracked > 0 || !fleet.group.complete;
  if (sole !== was && !address().has("series")) follow();
  showChoice();
});

const address = () => new URLSearchParams(location.hash.slice(1));

function follow() {
  const [at, incident] = ["at", "incident"].map((key) => (/^\d+$/.test(address().get(key)) ? Number(address().get(key)) : null));
  const name = address().get("series") ?? sole;
  if (address().has("search")) {  // a link that must not hold the series' whole name
    byId("search").value = address().get("search");
    byId("search").dispatchEvent(new Event("input"));
    browse(true);
  }
  list.choose(name);
  incidents.choose();
  detail.choose(name, { at, incident });
  showChoice();
}

function showChoice() {
  overview.display(detail.name === null && tracked === true);
  byId("nothing").hidden = detail.name !== null || tracked !== false;
  byId("fleet-link").setAttribute("aria-current", detail.name === null);
}

function showTab(chosen) {
  for (const name of ["series", "incidents"]) {
    byId(`${name}-tab`).setAttribute("aria-pressed", name === chosen);
    byId(`${name}-pane`).hidden = name !== chosen;
  }
  (chosen === "series" ? list : incidents).feed.refresh();
}

/** A narrow screen has room for the lists or the series, not both. */
function browse(open) {
  document.body.classList.toggle("browsing", open);
  byId("browse").setAttribute("aria-expanded", open);
  if (open) list.feed.refresh();
}

byId("series-tab").addEventListener("click", () => showTab("series"));
byId("incidents-tab").addEventListener("click", () => showTab("incidents"));
byId("browse").addEventListener("click", () => browse(!document.body.classList.contains("browsing")));
document.addEventListener("click", ({ target }) => {
  const link = target.closest("a");
  if (link) browse(false);
  if (link?.hash === location.hash) follow(); // back to where it leads, after a zoom
});
addEventListener("hashchange", follow);
follow();
list.feed.refresh();
