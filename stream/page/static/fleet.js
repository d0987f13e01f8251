// The counts in the header, and the banner for any part of the group that cannot be seen.

import { byId, element, fill } from "./dom.js";
import { count } from "./words.js";

const COUNTS = { blind: "blind", stale: "stale", quarantined: "quarantined", silenced: "silenced", warming: "warming up" };
const WORRYING = ["blind", "stale", "quarantined"];

export function showFleet(fleet) {
  const { tracked, abnormal, critical, group } = fleet;
  const figure = (number, words, className) => element("span", className, element("b", "", count(number)), ` ${words}`);
  const others = Object.entries(COUNTS).filter(([name]) => fleet[name]);
  fill(
    byId("fleet"),
    figure(tracked, group.complete ? "series" : "series in view"),
    figure(abnormal, "abnormal", critical ? "alarm" : abnormal ? "caution" : ""),
    critical ? figure(critical, "critical", "alarm") : "",
    ...others.map(([name, words]) => figure(fleet[name], words, WORRYING.includes(name) ? "caution" : "")),
  );
  const worries = [abnormal && `${count(abnormal)} abnormal`, critical && `${count(critical)} critical`, !group.complete && "some missing"].filter(Boolean);
  document.title = worries.length ? `(${worries.join(", ")}) clubchapo` : "clubchapo";
  showGaps(group);
}

function showGaps({ complete, partitions, missing_partitions: missing, problem, instances }) {
  const troubled = instances.filter((each) => each.missing || (!complete && each.problem));
  document.body.classList.toggle("incomplete", !complete);
  byId("gaps").hidden = complete && troubled.length === 0;
  const lines = troubled.map((each) => `${each.url}${each.missing ? " is missing" : ""}: ${each.problem}.`);
  if (problem) lines.push(`The group's members are not known: ${problem}.`);
  if (!lines.length && missing.length) lines.push("No instance is reading there.");
  const which = `Partition${missing.length > 1 ? "s" : ""} ${missing.join(", ")} (of ${partitions}) cannot be seen.`;
  const lead = complete ? "" : element("b", "", `Series ${missing.length ? `are missing. ${which}` : "may be missing."}`);
  fill(byId("gaps"), lead, ...lines.map((line) => element("span", "", line)));
}
