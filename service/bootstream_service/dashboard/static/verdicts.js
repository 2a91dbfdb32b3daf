// The verdict: which groups differ from their baseline, and whether that is good or bad.

import { toneOf } from "./colours.js";
import { el, empty, fill, find } from "./dom.js";
import { lengthName, period, zoneOf } from "./time.js";
import { changed, pairsOf, urlParams } from "./url.js";
import { caution, panelWarnings } from "./warnings.js";
import {
  count,
  groupName,
  percent,
  plural,
  range,
  sentence,
  unitOf,
  withUnit,
  formatterFor,
} from "./format.js";

export function showVerdicts(view, definition) {
  const body = find("#verdicts .body");
  const compared = Object.values(view.outcomes).reduce((sum, n) => sum + n, 0);
  fill(find("#verdicts small"), compared > 0 && basis(view, definition));
  if (!compared) {
    const why = view.compares_windows ? "no events to compare" : "no other group to compare";
    return fill(body, empty(sentence(view.refusals.verdicts ?? `there is ${why}`)));
  }
  const shown = view.verdicts;
  const cautions = new Map(
    shown.flatMap((verdict) => verdict.cautions).map((each) => [each.code, each]),
  );
  fill(
    body,
    shown.length ? shown.map((verdict) => verdictLine(verdict, view, definition)) : noDifference(),
    compared > shown.length && el("p.muted", summary(view, compared)),
    panelWarnings([...cautions.values()], view).map(caution),
  );
}

function basis(view, definition) {
  const level = percent(view.level);
  // The scorecard also allows for the other outcomes, so it may be undecided where this is not.
  if (!view.one_look && definition.experiment) {
    return `${level} anytime intervals, for this outcome alone`;
  }
  if (!view.one_look) return `decide by these ${level} anytime intervals`;
  const zone = zoneOf(definition);
  const { baseline_since: since, baseline_until: until } = view;
  const against = since && until ? `against ${period(since, until, zone)} ${zone}, ` : "";
  return `${against}${level} intervals`;
}

const noDifference = () =>
  el(
    "div.verdict",
    el("strong", "No group is clearly different"),
    el("p.muted.reason", "That is no evidence that all are the same."),
  );

function summary({ outcomes, better }, compared) {
  const word = (outcome) => (better ? (outcome === better ? "better" : "worse") : outcome);
  const parts = [
    ...(better === "higher" ? ["lower", "higher"] : ["higher", "lower"]).map((outcome) => [
      outcomes[outcome],
      word(outcome),
    ]),
    [outcomes.undecided, "not clearly different"],
    [outcomes.withheld, "with no verdict"],
  ];
  const listed = parts.filter(([n]) => n).map(([n, text]) => `${count(n)} ${text}`);
  return `Of ${plural(compared, "group", "groups")}: ${listed.join(", ")}.`;
}

function baselineName(row) {
  if (row.baseline) return groupName(row.baseline);
  const earlier = urlParams().get("earlier");
  return earlier ? `${lengthName(earlier)} earlier` : "in the baseline period";
}

function verdictLine({ outcome, reason, cautions, comparison: row }, view, definition) {
  const unit = unitOf(row.stat, row.effect, definition);
  // With the table's digits, so that the two show the same numbers.
  const format = formatterFor([row, ...view.judged.map((each) => each.comparison)], unit);
  const isTotal = !Object.keys(row.group).length;
  const text = isTotal ? "The total" : groupName(row.group);
  const href = changed({ chart: pairsOf(row.group) });
  const group = view.group_count > 1 ? el("a", { href, "data-charts": "" }, text) : text;
  const tone = toneOf(outcome, view.better);
  const claim = tone
    ? [group, ` is ${outcome} than ${baselineName(row)}`]
    : outcome === "undecided"
      ? [group, " is not clearly different"]
      : ["No verdict on ", isTotal ? "the total" : group];
  const flagged = outcome === "withheld" || (tone && cautions.length > 0);
  // In words as well, for those who cannot tell the colours apart.
  const judgement = { good: "Better. ", bad: "Worse. " }[tone];
  return el(
    `div.verdict.${flagged ? "warn" : tone}`,
    el("strong", claim),
    el("p.muted.reason", judgement, reason),
    outcome !== "withheld" &&
      el(
        "p.number",
        el("b", withUnit(format(row.estimate), unit)),
        el("span.muted", range(row, format)),
      ),
  );
}
