// Everything that comes from data enters the page through these functions, and so stays text.

const SHADES = 6; // as many as theme.css defines
const UNWATCHED = ["blind", "quarantined"];

export const byId = (id) => document.getElementById(id);

/** The address of a series, or of its change at an index. */
export const linkTo = (series, at) => `#${new URLSearchParams(at === undefined ? { series } : { series, at })}`;

export const linkToIncident = (series, { id }) => `#${new URLSearchParams({ series, incident: id.split(":").at(-1) })}`;

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

/** Replaces a node's children only if they differ, so that an update leaves selected text selected. */
export function fill(node, ...children) {
  const draft = element("div", "", ...children);
  if (draft.innerHTML !== node.innerHTML) node.replaceChildren(...draft.childNodes);
}

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
export const shade = (number) => `shade-${number % SHADES}`;

/** The name of the theme's colour for a series, a segment or a change. */
export function tone({ label, regime }) {
  if (!label) return "muted";
  return label === "normal" || label === "abnormal" ? label : shade(regime);
}

export function toned(node, colour) {
  node.style.setProperty("--tone", `var(--${colour})`);
  return node;
}

export const pill = (item) => toned(element("span", "pill", item.label ?? "warming up"), tone(item));

/** A series, an incident or a storm has a severity. It is coloured only while it is `open`. */
export const severityTone = ({ severity }, open = true) => (!open ? "muted" : severity === "warning" ? "caution" : "abnormal");
export const severityPill = (item, open) =>
  item.severity ? toned(element("span", "pill severity", item.severity), severityTone(item, open)) : "";

/** Critical ones that are open, then the other open ones, then the rest. Each lot keeps its order. */
export function criticalFirst(incidents) {
  const rank = ({ end, severity }) => (end !== null ? 2 : severity === "critical" ? 0 : 1);
  return incidents.toSorted((a, b) => rank(a) - rank(b));
}

/** A series' state. One that is not being watched is never shown as normal. */
export function pills(series, current) {
  const doubts = [!current && "missing", UNWATCHED.includes(series.state) && series.state, series.stale && "stale"];
  const shown = doubts.filter(Boolean).map((text) => toned(element("span", "pill", text), text === "stale" ? "abnormal" : "caution"));
  if (series.state === "abnormal") shown.unshift(toned(pill(series), severityTone(series)), severityPill(series));
  else if (!shown.length) shown.push(pill(series));
  if (series.silenced_until) shown.push(toned(element("span", "pill", "silenced"), "muted"));
  return shown;
}
