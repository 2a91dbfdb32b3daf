// A scorecard's rows: a forest plot for each outcome, with its arms against the baseline.

import { el } from "./dom.js";
import { beforeAndAfter, cautions, forest } from "./forest.js";
import {
  count,
  entityPlural,
  groupName,
  percent,
  pValue,
  unitOf,
  withUnit,
  formatterFor,
} from "./format.js";
import { lengthName } from "./time.js";
import { scaleFor } from "./track.js";
import { linkTo, outcomeView, scorecardQuery } from "./url.js";
import { isInformation } from "./warnings.js";

const VERDICTS = {
  better: ["Better", "good"],
  worse: ["Worse", "bad"],
  higher: ["Higher", "accent"],
  lower: ["Lower", "accent"],
  equivalent: ["Equivalent", ""],
  undecided: ["Undecided", ""],
};
const NO_VERDICT = ["No verdict", "warn"];

/** Each row's verdict as a word and a tone. "Undecided" would hide that a row cannot be judged. */
export function verdictsOf({ scorecard, confidence }) {
  const verdict = (row, index) => {
    if (confidence[index] === "withheld") return NO_VERDICT;
    const [word, tone] = VERDICTS[row.verdict];
    const isProvisional = tone && confidence[index] === "provisional";
    return isProvisional ? [`${word}, provisional`, "warn"] : [word, tone];
  };
  return new Map(scorecard.results.map((row, index) => [row, verdict(row, index)]));
}

export const verdictPill = ([word, tone]) => el(`span.pill.${tone}`, word);

export function outcomeTables(view) {
  const { scorecard: answer, outcomes: statuses } = view;
  const verdicts = verdictsOf(view);
  // Relative effects share a scale. Differences are in each outcome's own units.
  const shared = answer.results[0].effect === "relative" ? scaleFor(answer.results, true) : null;
  return [...Map.groupBy(answer.results, (row) => row.outcome)].map(([outcome, rows]) => {
    const status = statuses.find(({ definition }) => definition.value === outcome);
    return outcomeTable(rows, verdicts, status, shared, answer);
  });
}

function outcomeTable(rows, verdicts, { name, definition }, scale, answer) {
  const [{ effect, baseline, adjusted, open_share: open }] = rows;
  const unit = unitOf("mean", effect, definition);
  const unsigned = { ...unit, signed: false };
  const format = formatterFor(rows, unsigned);
  const detectable = ({ detectable_effect: size }) =>
    size == null ? format(size) : `±${withUnit(format(size), unsigned)}`;
  const asked = scorecardQuery();
  const size = asked.get("effect_size");
  const target = size && withUnit(formatterFor([], unsigned)(+size), unsigned);
  const columns = [
    ["Verdict", (row) => verdictPill(verdicts.get(row)), "judgement"],
    // CUPED adjusts each pair by itself, so the baseline's mean differs a little between rows.
    beforeAndAfter(rows, definition, `${groupName(baseline)} → arm${adjusted ? ", CUPED" : ""}`),
    ["Adjusted p", (row) => pValue(row.p_adjusted)],
    ["Detectable", detectable],
    size && [`To detect ${target}`, (row) => stillNeeded(row, definition), "needed"],
  ];
  const view = outcomeView(definition, Object.values(baseline)[0]);
  const kept = { effect, level: asked.get("level"), adjust: adjusted && "true" };
  const isNew = (warning) =>
    !isInformation(warning) && !answer.warnings.some(({ message }) => message === warning.message);
  return el(
    "section.outcome",
    el(
      "h2",
      el("a", { href: linkTo({ metric: name, ...view, ...kept }) }, definition.value),
      el("small", definition.description || recipe(definition)),
      el(
        "span.flags",
        adjusted && el("span.pill.accent", "CUPED"),
        definition.experiment.outcome.within && open != null && el("span.pill", openShare(open)),
      ),
    ),
    forest(rows, definition, {
      name: (row) => groupName(row.group),
      tones: rows.map((row) => verdicts.get(row)[1]),
      columns: columns.filter(Boolean),
      scale,
    }),
    cautions(rows, (warnings) => warnings.filter(isNew)),
  );
}

/** Never rounded to none or all, which would say more than is true. */
function openShare(share) {
  const rounded = Math.round(100 * share) / 100;
  const near = rounded === share ? "" : ({ 0: "under 1%", 1: "over 99%" }[rounded] ?? "");
  return `${near || percent(rounded)} of windows open`;
}

/** How an outcome is computed, such as "sum of total, within 7 days, capped at 500". */
export function recipe({ experiment: { outcome } }) {
  const { aggregate, value, within, cap } = outcome;
  const measured = value && ["sum", "max"].includes(aggregate);
  const what = measured ? `${aggregate} of ${value}` : "number of events";
  return [
    aggregate === "any" ? `any ${value ?? "event"}` : what,
    within && `within ${lengthName(within)}`,
    cap != null && `capped at ${cap}`,
  ]
    .filter(Boolean)
    .join(", ");
}

function stillNeeded({ more_entities: entities, more_days: days }, definition) {
  if (entities == null) return "not known yet";
  if (!entities) return "enough already";
  // A forecast from a noisy variance is good to about two digits.
  const about = (n) => n.toLocaleString("en", { maximumSignificantDigits: 2 });
  const time = days < 1 ? "under a day" : about(days) === "1" ? "1 day" : `${about(days)} days`;
  const more = entities < 100 ? count(entities) : about(entities);
  return [`about ${more} more ${entityPlural(definition)}`, days != null && `, ${time}`];
}
