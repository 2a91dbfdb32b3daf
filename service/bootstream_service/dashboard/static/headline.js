// The top row: the number, the verdict, and what a textbook interval would have claimed.

import { groupStyle } from "./colours.js";
import { el, empty, facts, fill, find } from "./dom.js";
import { scaleFor, track } from "./track.js";
import { changed } from "./url.js";
import { caution, headlineWarnings, panelWarnings } from "./warnings.js";
import {
  count,
  groupName,
  moment,
  percent,
  pValue,
  range,
  sentence,
  statName,
  unitOf,
  formatter,
  formatterFor,
} from "./format.js";

// Choices that keep the verdict panel about as tall as the panels beside it.
const MAX_VERDICTS = 3;
const MAX_NAMES = 4;

export function showTotal(view, definition) {
  const [heading, body] = find("#total").children;
  const row = view.total?.results[0];
  if (!row) {
    fill(heading, "Estimate");
    return fill(body, empty(sentence(view.refusals.total ?? "no events match")));
  }
  const { since, until } = view.total;
  const sameDay = since && until && moment(since).slice(0, 10) === moment(until).slice(0, 10);
  const covered =
    since && until
      ? `${moment(since)} to ${moment(until).slice(sameDay ? 11 : 0)} UTC`
      : "all time";
  const unit = unitOf(row.stat, null, definition);
  const format = formatterFor([row], unit);
  fill(heading, `${title(row.stat, definition)} `, el("small", covered));
  fill(
    body,
    el("p.figure", format(row.estimate)),
    el(
      "p.interval",
      range(row, format),
      " ",
      row.low != null && el("small", `${percent(row.level)} interval, ${row.method}`),
    ),
    [...headlineWarnings(view), ...row.warnings].map(caution),
    facts([
      ["Events", count(row.n)],
      ["Effective sample", count(row.effective_n)],
      ["Standard error", formatter(unit, row.se ?? 0)(row.se)],
    ]),
  );
}

function title(stat, { value, entities: [entity] }) {
  if (stat === "count") return "Count of events";
  if (stat === "per_entity") return `${value ?? "Events"} per ${entity}`;
  if (stat === "conversion") return `Conversion per ${entity}`;
  return `${statName(stat)} of ${value}`;
}

const hint = (view) =>
  view.hint &&
  el(
    "p.hint.muted",
    `${view.hint} `,
    el("a", { href: changed({ method: "calibrated" }) }, "Use calibrated"),
  );

export function showTextbook(view, definition) {
  const body = find("#textbook .body");
  const row = view.total?.results[0];
  if (!view.textbook) {
    const why =
      row?.low == null
        ? "There is no interval to compare it with."
        : "This statistic has no textbook interval.";
    return fill(body, empty(why), hint(view));
  }
  const { too_narrow: times, coverage } = view.textbook;
  const shared = definition.entities.join(" or ");
  // The ratio of two standard errors has a Monte Carlo error of a few percent, so 10% is ignored.
  const [label, explanation] =
    times >= 1.1 && shared
      ? [
          "too narrow",
          `It ignores that events share a ${shared}, so it would cover about ${Math.round(coverage * 100)}% of the time, not ${percent(row.level)}.`,
        ]
      : times <= 0.9
        ? ["as wide", "The bootstrap's interval is narrower than the textbook's here."]
        : [
            "as wide",
            shared
              ? `Sharing a ${shared} makes little difference here.`
              : "With no entities, both assume that events are independent.",
          ];
  const ours = { estimate: 0, low: -1, high: 1 };
  const theirs = { estimate: 0, low: -1 / times, high: 1 / times };
  const scale = scaleFor([ours, theirs], false);
  fill(
    body,
    el(
      "p.figure",
      `${(label === "as wide" ? 1 / times : times).toFixed(1)}×`,
      el("small", ` ${label}`),
    ),
    el("p.muted", explanation),
    hint(view),
    el(
      "div.widths",
      "Bootstrap",
      el("div.accent", track(ours, scale, false)),
      "Textbook",
      track(theirs, scale, false),
    ),
  );
}

export function showVerdicts(view, definition) {
  const body = find("#verdicts .body");
  const shown = view.verdicts.slice(0, MAX_VERDICTS);
  fill(
    find("#verdicts small"),
    shown.length > 0 && `from ${percent(shown[0].comparison.level)} anytime intervals`,
  );
  if (!shown.length)
    return fill(
      body,
      empty(sentence(view.refusals.verdicts ?? "there is no other group to compare")),
    );
  const cautions = new Map(
    shown.flatMap((verdict) => verdict.cautions).map((each) => [each.code, each]),
  );
  cautions.delete("sliding_window"); // The verdict's reason already says this.
  const rest = view.verdicts.slice(MAX_VERDICTS);
  fill(
    body,
    shown.map((verdict) => verdictLine(verdict, view, definition)),
    rest.length > 0 && el("p.muted", summary(rest)),
    panelWarnings([...cautions.values()], view).map(caution),
  );
}

function summary(verdicts) {
  const lists = ["higher", "lower"].map((outcome) => {
    const names = verdicts
      .filter((each) => each.outcome === outcome)
      .map((each) => groupName(each.comparison.group));
    const more = names.length > MAX_NAMES ? " and others" : "";
    return names.length ? `Also ${outcome}: ${names.slice(0, MAX_NAMES).join("; ")}${more}.` : "";
  });
  return lists.join(" ").trim() || "No further group shows a clear difference.";
}

function verdictLine({ outcome, reason, cautions, comparison: row }, view, definition) {
  const format = formatterFor([row], unitOf(row.stat, row.effect, definition));
  const [group, baseline] = [groupName(row.group), groupName(row.baseline)];
  const differs = outcome === "higher" || outcome === "lower";
  const claim = differs
    ? `${group} is ${outcome} than ${baseline}`
    : outcome === "undecided"
      ? `${group} is not clearly different`
      : `No verdict on ${group}`;
  const flagged = outcome === "withheld" || (differs && cautions.length > 0);
  return el(
    flagged ? "div.verdict.warn" : "div.verdict",
    differs && !flagged ? groupStyle(row.group, view) : {},
    el("p", el("strong", claim), el("span.muted", reason)),
    outcome !== "withheld" &&
      el("p.number", el("b", format(row.estimate)), el("span.muted", range(row, format))),
  );
}
