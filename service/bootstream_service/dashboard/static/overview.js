// The overview: a card for each metric, with its value, its trend and its change.

import { activeAlerts, alertPill, showAlerts } from "./alerts.js";
import { toneOf } from "./colours.js";
import { el, fill, find } from "./dom.js";
import { plural, range, sentence, title, unitOf, withUnit, formatterFor } from "./format.js";
import { figure } from "./headline.js";
import { stateOf } from "./health.js";
import { sparkline } from "./sparkline.js";
import { ago, lengthName, seconds } from "./time.js";
import { linkTo, urlParams } from "./url.js";

const PERIODS = ["15m", "1h", "1d", "7d"];
// An idle metric is read once a minute, so only a card that is older than this says its age.
const OLD_MS = 120_000;

let names = null;
let cards = new Map();
let shownLast = null;

const last = () => urlParams().get("last") ?? "1h";

/** The screen of `/` with no metric. `main.js` says what a screen does. */
export const overview = {
  path: () => `v1/live?${new URLSearchParams({ last: last() })}`,
  names: () => names,
  zone: () => "UTC",

  open() {
    // A tab that was hidden keeps its cards, and so its place, until the new ones arrive.
    if (shownLast !== last()) [names, cards, shownLast] = [null, new Map(), last()];
  },

  receive(event, data) {
    if (event === "metrics") names = data.names;
    if (event === "card") cards.set(data.name, data);
  },

  state() {
    if (!names) return ["Connecting"];
    if (!names.length) return ["No metrics"];
    const statuses = names.map((name) => cards.get(name)?.status).filter(Boolean);
    const behind = statuses.filter((status) => stateOf(status)[1] === "warn").length;
    if (behind) return [`${plural(behind, "metric", "metrics")} not current`, "warn"];
    return statuses.some(({ definition }) => definition.source) ? ["Live", "good"] : ["Connected"];
  },

  draw() {
    if (!names) return null;
    if (!names.length) return "#no-metrics";
    document.title = "Overview · Bootstream";
    const length = lengthName(last()).replace(/^1 /, "");
    fill(find("#overview-about"), `The last ${length}, against the ${length} before.`);
    const current = (each) => (seconds(each) === seconds(last()) ? "true" : null);
    fill(
      find("#periods"),
      PERIODS.map((each) =>
        el("a", { href: linkTo({ last: each }), "aria-current": current(each) }, lengthName(each)),
      ),
    );
    showAlerts("#overview", null, (name) => cards.get(name)?.status?.definition);
    fill(find("#cards"), names.map(card));
    return "#overview";
  },
};

function card(name) {
  const found = cards.get(name);
  const alerts = activeAlerts(name);
  const [state, tone] = stateOf(found?.status);
  const flags = [...alerts.map(alertPill), tone === "warn" && el("span.pill.warn", state)];
  return el(
    alerts[0]?.state === "firing" ? "a.card.metric.firing" : "a.card.metric",
    { href: link(name, found), title: found?.status?.definition.description || null },
    el("h2", name, " ", found?.value && el("small", subject(found)), el("span.flags", flags)),
    found ? numbers(found) : el("p.empty", "Reading…"),
  );
}

const subject = ({ value, status, all_time: allTime }) =>
  `${title(value.stat, status.definition)}${allTime ? ", all time" : ""}`;

/** An experiment opens on its arms. Any other metric opens on the comparison that its card shows. */
function link(metric, found) {
  if (!found?.change || found.is_experiment) return linkTo({ metric });
  const [by] = found.status.definition.group_by;
  return linkTo({ metric, by, last: last(), earlier: last(), effect: found.change.effect });
}

function numbers(found) {
  const { value, status, trend, problem } = found;
  if (problem) return el("p.empty.trouble", `Cannot be read. ${sentence(problem)}`);
  if (!value.n) return el("p.empty", "No events yet.");
  const unit = unitOf(value.stat, null, status.definition);
  const format = formatterFor([value], unit);
  const old = Date.now() - new Date(found.read_at) > OLD_MS;
  return [
    el(
      "div.numbers",
      el("div", figure(format(value.estimate), unit), el("p.muted", range(value, format))),
      change(found),
    ),
    trend ? sparkline(trend) : el("p.no-trend.muted", whyNoTrend(found)),
    found.cautions.slice(0, 1).map(({ message }) => el("p.caution", { title: message }, message)),
    old && el("p.caution", `Read ${ago(found.read_at)}.`),
  ];
}

function whyNoTrend({ all_time: allTime, has_windows: hasWindows, status }) {
  if (!hasWindows) return "It is kept for all time only, so it has no trend.";
  if (!allTime) return "No trend for this window.";
  const newest = status.newest_event && ` The newest was ${ago(status.newest_event)}.`;
  return [`No events in the last ${lengthName(last()).replace(/^1 /, "")}.`, newest];
}

function change({ change: row, outcome, better, status }) {
  if (!row) return null;
  if (row.estimate == null) return el("div.change", el("p.muted", "Nothing to compare with"));
  const unit = unitOf(row.stat, row.effect, status.definition);
  const format = formatterFor([row], unit);
  const tone = toneOf(outcome, better);
  const word = { good: "better", bad: "worse", accent: outcome }[tone];
  return el(
    `div.change.${tone}`,
    el("p", word && el("small", word, " "), el("b", withUnit(format(row.estimate), unit))),
    el("p.muted", range(row, format)),
  );
}
