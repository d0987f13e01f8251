// Joins the lists to the detail. The address holds the chosen series, so that it can be shared.

import { SeriesDetail } from "./detail.js";
import { byId, linkTo } from "./dom.js";
import { showFleet } from "./fleet.js";
import { IncidentList } from "./incidents.js";
import { SeriesList } from "./list.js";

const incidents = new IncidentList();
const detail = new SeriesDetail(() => [list, incidents].forEach(({ feed }) => feed.refresh()));
const list = new SeriesList((fleet) => {
  showFleet(fleet);
  if (detail.name === null && fleet.series.length) location.replace(linkTo(fleet.series[0].name));
  byId("nothing").hidden = fleet.tracked > 0 || detail.name !== null || !fleet.group.complete;
});

function follow() {
  const address = new URLSearchParams(location.hash.slice(1));
  const [at, incident] = ["at", "incident"].map((key) => (/^\d+$/.test(address.get(key)) ? Number(address.get(key)) : null));
  list.choose(address.get("series"));
  incidents.choose();
  detail.choose(address.get("series"), { at, incident });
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
