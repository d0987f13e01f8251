// The recent incidents of all series. They are fetched only while their tab is open.

import { byId, criticalFirst, element, fill, linkToIncident, severityPill, severityTone, toned } from "./dom.js";
import { Feed } from "./feed.js";
import { causes, ended, length, place } from "./words.js";

const MOST = 100;

export class IncidentList {
  feed = new Feed(
    () => (byId("incidents-pane").hidden ? null : ["v1/incidents", { limit: MOST }]),
    ({ incidents, group }) => {
      byId("no-incidents").hidden = incidents.length > 0;
      fill(byId("no-incidents"), group.complete ? "No incidents." : "No incidents among the series in view.");
      fill(byId("incidents"), ...criticalFirst(incidents).map(row));
    },
  );

  choose() {
    for (const link of byId("incidents").children) mark(link);
  }
}

const mark = (link) => link.setAttribute("aria-current", link.hash === location.hash);

function row(incident) {
  const { series, time, index, ongoing, end_time: endTime, end_index: endIndex } = incident;
  const how = (incident.reason ?? "recovered") === "recovered" ? "" : `, ${ended(incident).word}`;
  const standing = ongoing ? "ongoing" : length(incident, { time: endTime, index: endIndex }) + how;
  const link = element(
    "a",
    "incident",
    element("span", "name", series),
    element("span", "why", causes(incident, 1)),
    element("span", "quiet", place(time, index)),
    element("span", "pills", severityPill(incident, ongoing), toned(element("span", "pill", standing), severityTone(incident, ongoing))),
  );
  link.href = linkToIncident(series, incident);
  mark(link);
  return link;
}
