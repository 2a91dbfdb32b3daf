// An experiment's card in the overview: the rows of its scorecard that matter most.

import { el } from "./dom.js";
import { count, entityPlural, groupName, plural, range, unitOf, formatterFor } from "./format.js";
import { verdictPill, verdictsOf } from "./outcomes.js";
import { exposed, whyNoRows } from "./scorecard.js";
import { scaleFor, track } from "./track.js";
import { isInformation } from "./warnings.js";

const MAX_ROWS = 4; // A choice that keeps the card as tall as a metric's.
const TONES = ["bad", "good", "accent", "warn", ""]; // The first are shown first.

export const experimentSubject = ({ scorecard, outcomes: [{ definition }] }) =>
  `Experiment, ${count(exposed(scorecard))} ${entityPlural(definition)}, all time`;

export function leadingRows(view) {
  const { scorecard } = view;
  const rows = scorecard.results;
  if (!rows.length) return el("p.empty", whyNoRows(scorecard));
  const verdicts = verdictsOf(view);
  const rank = (row) => TONES.indexOf(verdicts.get(row)[1]);
  const shown = rows.toSorted((one, other) => rank(one) - rank(other)).slice(0, MAX_ROWS);
  const scale = scaleFor(shown, true);
  const format = formatterFor(shown, unitOf("mean", "relative", {}));
  const line = (row) =>
    el(
      `div.leading.${verdicts.get(row)[1]}`,
      el("span", row.outcome, " ", el("small", groupName(row.group))),
      track(row, scale, false),
      el("b.number", format(row.estimate)),
      el("span.number.muted", range(row, format)),
      verdictPill(verdicts.get(row)),
    );
  const more = rows.length - shown.length;
  const [warning] = scorecard.warnings.filter((each) => !isInformation(each));
  return [
    el("div.leading-rows", shown.map(line)),
    el(
      "p.aside.muted",
      `Against ${groupName(rows[0].baseline)}.`,
      more > 0 && ` The scorecard has ${plural(more, "more row", "more rows")}.`,
    ),
    warning && el("p.caution", { title: warning.message }, warning.message),
  ];
}
