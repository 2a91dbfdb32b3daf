// The overview: a card for each experiment, and for each metric its value, trend and change.

import { activeAlerts, alertPill, showAlerts } from "./alerts.js";
import { toneOf } from "./colours.js";
import { el, fill, find } from "./dom.js";
import { experimentSubject, leadingRows } from "./experiment_card.js";
import { plural, range, sentence, title, unitOf, withUnit, formatterFor } from "./format.js";
import { figure } from "./headline.js";
import { stateOf, stateOfAll } from "./health.js";
import { sparkline } from "./sparkline.js";
import { textbookLine } from "./textbook.js";
import { ago, lastName, lengthName, seconds } from "./time.js";
import { linkTo, urlParams } from "./url.js";

const PERIODS = ["15m", "1h", "1d", "7d"];
// An idle metric is read once a minute, so only a card that is older than this says its age.
const OLD_MS = 120_000;
const UNCLEAR = { undecided: "no clear change" };

let contents = null;
let cards = new Map();
let experiments = new Map();
let shownLast = null;

const last = () => urlParams().get("last") ?? "1h";
const isEmpty = () => !contents.metrics.length && !contents.experiments.length;
const allStatuses = () =>
  [
    ...contents.experiments.flatMap((name) => experiments.get(name)?.outcomes),
    ...contents.metrics.map((name) => cards.get(name)?.status),
  ].filter(Boolean);

/** The screen of `/` with no metric. `main.js` says what a screen does. */
export const overview = {
  path: () => `v1/live?${new URLSearchParams({ last: last() })}`,
  contents: () => contents,

  open() {
    // A tab that was hidden keeps its cards, and so its place, until the new ones arrive.
    if (shownLast === last()) return;
    [contents, cards, experiments, shownLast] = [null, new Map(), new Map(), last()];
  },

  receive(event, data) {
    if (event === "contents") contents = data;
    if (event === "experiment") experiments.set(data.name, data);
    if (event === "card") cards.set(data.name, data);
  },

  state() {
    if (!contents) return ["Connecting"];
    if (isEmpty()) return ["No metrics"];
    const statuses = allStatuses();
    const behind = statuses.filter((status) => stateOf(status)[1] === "warn").length;
    if (behind) return [`${plural(behind, "metric", "metrics")} not current`, "warn"];
    return statuses.some(({ definition }) => definition.source) ? ["Live", "good"] : ["Connected"];
  },

  draw() {
    if (!contents) return null;
    if (isEmpty()) return "#no-metrics";
    document.title = "Overview · Bootstream";
    const length = lastName(last());
    const about = `The last ${length}, against the ${length} before, with 95% intervals.`;
    fill(find("#overview-about"), about);
    const current = (each) => (seconds(each) === seconds(last()) ? "true" : null);
    fill(
      find("#periods"),
      PERIODS.map((each) =>
        el("a", { href: linkTo({ last: each }), "aria-current": current(each) }, lengthName(each)),
      ),
    );
    showAlerts("#overview", null, (name) => allStatuses().find((s) => s.name === name)?.definition);
    const shown = [contents.experiments.map(experimentCard), contents.metrics.map(metricCard)];
    fill(find("#cards"), shown);
    return "#overview";
  },
};

function metricCard(name) {
  const found = cards.get(name);
  return card(name, found, numbers, {
    href: link(name, found),
    description: found?.status?.definition.description,
    subject: found?.value && subject(found),
    alerts: activeAlerts([name]),
    state: stateOf(found?.status),
  });
}

function experimentCard(name) {
  const found = experiments.get(name);
  const outcomes = found?.outcomes ?? [];
  return card(name, found, leadingRows, {
    kind: "experiment",
    href: linkTo({ experiment: name }),
    description: outcomes[0]?.definition.experiment.description,
    subject: found?.scorecard && experimentSubject(found),
    alerts: activeAlerts(outcomes.map((outcome) => outcome.name)),
    state: stateOfAll(outcomes),
  });
}

/** `found` is the card's event, if it has arrived, and `body` draws it. */
function card(name, found, body, { kind = "", href, description, subject, alerts, state }) {
  const [label, tone] = state;
  const flags = [...alerts.map(alertPill), tone === "warn" && el("span.pill.warn", label)];
  const isOld = found?.read_at && Date.now() - new Date(found.read_at) > OLD_MS;
  return el(
    `a.card.metric.${kind}.${alerts[0]?.state === "firing" ? "firing" : ""}`,
    { href, title: description || null },
    el("h2", name, " ", subject && el("small", subject), el("span.flags", flags)),
    !found && el("p.empty", "Reading…"),
    found?.problem && el("p.empty.trouble", `Cannot be read. ${sentence(found.problem)}`),
    found && !found.problem && body(found),
    isOld && el("p.caution", `Read ${ago(found.read_at)}.`),
  );
}

const subject = ({ value, status, all_time: allTime }) =>
  `${title(value.stat, status.definition)}${allTime ? ", all time" : ""}`;

/** A metric with arms opens on them. Any other opens on the comparison that its card shows. */
function link(metric, found) {
  if (!found?.change || found.has_control) return linkTo({ metric });
  const [by] = found.status.definition.group_by;
  return linkTo({ metric, by, last: last(), earlier: last(), effect: found.change.effect });
}

function numbers(found) {
  const { value, status, trend } = found;
  if (!value.n) return el("p.empty", "No events yet.");
  const unit = unitOf(value.stat, null, status.definition);
  const format = formatterFor([value], unit);
  return [
    el(
      "div.numbers",
      el("div", figure(format(value.estimate), unit), el("p.muted", range(value, format))),
      change(found),
    ),
    trend ? sparkline(trend) : el("p.no-trend.muted", whyNoTrend(found)),
    textbookLine(found.textbook, status.definition),
    found.cautions.slice(0, 1).map(({ message }) => el("p.caution", { title: message }, message)),
  ];
}

function whyNoTrend({ all_time: allTime, has_windows: hasWindows, status }) {
  if (status.definition.experiment) return "An experiment's outcome has no trend.";
  if (!hasWindows) return "It is kept for all time only, so it has no trend.";
  if (!allTime) return "No trend for this window.";
  const newest = status.newest_event && ` The newest was ${ago(status.newest_event)}.`;
  return [`No events in the last ${lastName(last())}.`, newest];
}

function change({ change: row, outcome, better, status }) {
  if (!row) return null;
  if (row.estimate == null) return el("div.change", el("p.muted", "Nothing to compare with"));
  const unit = unitOf(row.stat, row.effect, status.definition);
  const format = formatterFor([row], unit);
  const tone = toneOf(outcome, better);
  const word = { good: "better", bad: "worse", accent: outcome }[tone] ?? UNCLEAR[outcome];
  return el(
    `div.change.${tone}`,
    el("p", word && el("small", word, " "), el("b", withUnit(format(row.estimate), unit))),
    el("p.muted", range(row, format)),
  );
}
