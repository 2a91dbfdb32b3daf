// The number: the statistic over all the groups that the filters keep.

import { el, empty, facts, fill, find } from "./dom.js";
import { textbookNote } from "./textbook.js";
import { period, zoneOf } from "./time.js";
import { changed } from "./url.js";
import { caution, headlineWarnings } from "./warnings.js";
import {
  count,
  entitiesName,
  percent,
  range,
  rowsName,
  sentence,
  title,
  unitOf,
  withUnit,
  formatter,
  formatterFor,
} from "./format.js";

/** A large number. A unit that follows it is set smaller. */
export function figure(text, unit) {
  const whole = withUnit(text, unit);
  const follows = whole.startsWith(`${text}\u00a0`);
  return el("p.figure", follows ? [text, el("small", whole.slice(text.length))] : whole);
}

export function showTotal(view, definition) {
  const [heading, body] = find("#total").children;
  const row = view.total?.results[0];
  if (!row) {
    fill(heading, "Estimate");
    return fill(body, empty(sentence(view.refusals.total ?? "no events match")));
  }
  const { since, until } = view.total;
  const zone = zoneOf(definition);
  const covered = since && until ? `${period(since, until, zone)} ${zone}` : "all time";
  const unit = unitOf(row.stat, null, definition);
  const format = formatterFor([row], unit);
  const whole = view.group_count > 1 ? ", all groups " : " ";
  fill(heading, title(row.stat, definition), whole, el("small", covered));
  fill(
    body,
    figure(format(row.estimate), unit),
    el(
      "p.interval",
      withUnit(range(row, format), unit),
      " ",
      row.low != null && el("small", `${percent(row.level)} interval, ${row.method}`),
    ),
    [...headlineWarnings(view), ...row.warnings].map(caution),
    textbookNote(view.textbook, definition),
    hint(view),
    facts([
      view.entities != null && [entitiesName(definition), count(view.entities)],
      [rowsName(definition), count(row.n)],
      // An outcome has one row for each entity, so its rows are independent.
      view.entities == null &&
        !definition.experiment && ["Effective sample", count(row.effective_n)],
      change(view, definition) ?? ["Standard error", formatter(unit, row.se ?? 0)(row.se)],
    ]),
  );
}

/** The change of all groups together. With one row, the verdict already gives it. */
function change({ total_change: row }, definition) {
  if (row?.estimate == null) return null;
  const unit = unitOf(row.stat, row.effect, definition);
  const format = formatterFor([row], unit);
  return ["Change", [withUnit(format(row.estimate), unit), " ", el("small", range(row, format))]];
}

const hint = (view) =>
  view.hint &&
  el(
    "p.aside.hint.muted",
    `${view.hint} `,
    el("a", { href: changed({ method: "calibrated" }) }, "Use calibrated"),
  );
