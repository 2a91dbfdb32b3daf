// The alerts: a count in the header, and a banner for each one that is not at rest.

import { request } from "./connection.js";
import { el, fill, find } from "./dom.js";
import {
  count,
  groupName,
  plural,
  sentence,
  statName,
  unitOf,
  withUnit,
  formatterFor,
} from "./format.js";
import { ago, lastName, lengthName } from "./time.js";
import { linkTo } from "./url.js";

const POLL_MS = 3000; // A choice: far shorter than the time between two evaluations, by default.
const TIMEOUT_MS = 10_000;
const MAX_NAMED = 3; // Groups in one banner, so that it stays about a line long.
const STATES = {
  firing: ["Firing", "bad"],
  pending: ["Pending", "warn"],
  unknown: ["Not evaluated", "warn"],
};

let alerts = [];
let isCurrent = true;

/** Read the alerts until `signal` aborts, and call `changed` after each reading. */
export async function pollAlerts(changed, signal) {
  while (!signal.aborted) {
    try {
      const limit = AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]);
      ({ alerts } = await (await request("v1/alerts", limit)).json());
      isCurrent = true;
    } catch (error) {
      if (signal.aborted || error.status === 401) return;
      isCurrent = false;
    }
    const firing = alerts.filter(({ state }) => state === "firing").length;
    find("#firing").hidden = !firing;
    fill(find("#firing"), plural(firing, "alert", "alerts"));
    changed();
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}

/** The alerts that are not at rest, on a list of metrics or on all. Firing ones come first. */
export const activeAlerts = (metrics) =>
  Object.keys(STATES).flatMap((state) =>
    alerts.filter((alert) => alert.state === state && (metrics?.includes(alert.metric) ?? true)),
  );

export const alertPill = ({ name, state }) =>
  el(`span.pill.${STATES[state][1]}`, `${STATES[state][0]}: ${name}`);

/** `definitionOf` gives a metric's definition by its name, if that is known yet. */
export function showAlerts(screen, metrics, definitionOf) {
  const unread = !isCurrent && !document.body.classList.contains("offline");
  fill(
    find(`${screen} .alerts`),
    activeAlerts(metrics).map((alert) => banner(alert, definitionOf(alert.metric) ?? {})),
    unread && el("p.notice.warn", "The alerts cannot be read just now, so more may be firing."),
  );
}

function banner(alert, definition) {
  // Rows that were firing stay so while the alert cannot be evaluated.
  const rows = alert.rows.filter(({ state }) => state === "firing" || alert.state === "pending");
  const since = rows.map((row) => row.since).sort()[0];
  const namesAll =
    alert.state !== "unknown" && rows.length === alert.rows.length && alert.checked > rows.length;
  return el(
    `a.notice.alert.${STATES[alert.state][1]}`,
    { href: linkTo({}, alert.view) },
    alertPill(alert),
    el(
      "span.what",
      alert.state === "unknown" && sentence(alert.reason ?? "it has not been evaluated yet"),
      alert.state === "unknown" && rows.length > 0 && " When it last was: ",
      rows.length > 0 && finding(alert, rows, definition),
      namesAll && ` No other group clearly is, of ${count(alert.checked)} tested.`,
      alert.delivery?.error && " Its notices are not being delivered.",
    ),
    since && el("small", `${alert.state === "pending" ? "began" : "fired"} ${ago(since)}`),
    el("span.go", { "aria-hidden": true }, "›"),
  );
}

// An alert's intervals allow for its number of rows, so they are wider than those of its view. They
// are left out, so that one effect does not show two.
function finding({ metric, stat, effect, above, below, view }, rows, definition) {
  const unit = unitOf(stat, effect, definition);
  const text = (value, like) => withUnit(formatterFor(like, unit)(value), unit);
  const limits = Object.entries({ above, below })
    .filter(([, limit]) => limit != null)
    .map(([side, limit]) => `${side} ${text(limit, [])}`);
  const name = statName(stat, definition).toLowerCase();
  const subject = stat === "per_entity" ? `${metric} ${name}` : `${name} of ${metric}`;
  const asked = new URLSearchParams(view);
  const named = (row, index) => [
    index > 0 && "; ",
    el("strong", groupName(row.group)),
    ` (${text(row.estimate, [row])})`,
  ];
  return [
    `${effect ? "The change in" : "The"} ${subject} `,
    `is ${limits.join(" or ")} for `,
    ...rows.slice(0, MAX_NAMED).flatMap(named),
    rows.length > MAX_NAMED && ` and ${count(rows.length - MAX_NAMED)} more`,
    asked.has("last") && `, in the last ${lastName(asked.get("last"))}`,
    asked.has("earlier") && ` against ${lengthName(asked.get("earlier"))} earlier`,
    ".",
  ];
}
