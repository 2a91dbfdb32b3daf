// The top row: the number, the verdict, and what a textbook interval would have claimed.

import { el, empty, facts, fill, find } from "./dom.js";
import { scaleFor, track } from "./track.js";
import { caution, notices } from "./warnings.js";
import { count, groupName, moment, percent, pValue, range, sentence, statName, unitOf, writer, writerFor } from "./words.js";

const MAX_VERDICTS = 3;

export function showTotal(view, definition) {
  const [heading, body] = find("#total").children;
  const row = view.total?.results[0];
  if (!row) {
    fill(heading, "Estimate");
    return fill(body, empty(sentence(view.refusals.total ?? "no events match")));
  }
  const { since, until } = view.total;
  const sameDay = since && until && moment(since).slice(0, 10) === moment(until).slice(0, 10);
  const covered = since && until ? `${moment(since)} to ${moment(until).slice(sameDay ? 11 : 0)} UTC` : "all time";
  const unit = unitOf(row.stat, null, definition);
  const write = writerFor([row], unit);
  const subject = row.stat === "count" ? "events" : (definition.value ?? "events");
  const title = row.stat === "per_entity" ? `${subject} per ${definition.entities[0]}` : `${statName(row.stat)} of ${subject}`;
  fill(heading, `${title} `, el("small", covered));
  fill(body,
    el("p.figure", write(row.estimate)),
    el("p.interval", range(row, write), " ", row.low != null && el("small", `${percent(row.level)} interval, ${row.method}`)),
    row.warnings.map(caution),
    facts([["Events", count(row.n)], ["Effective sample", count(row.effective_n)], ["Standard error", writer(unit, row.se ?? 0)(row.se)]]),
  );
}

export function showTextbook(view, definition) {
  const body = find("#textbook .body");
  const row = view.total?.results[0];
  if (!view.textbook) {
    const why = row?.low == null ? "There is no interval to set against it." : "This statistic has no textbook interval.";
    return fill(body, empty(why));
  }
  const { too_narrow: times, coverage } = view.textbook;
  const shared = definition.entities.join(" or ");
  // The ratio of two standard errors wanders by a few percent with the replicates alone.
  const [label, explanation] =
    times >= 1.1 && shared
      ? ["too narrow", `It ignores that events share a ${shared}, so it would cover about ${Math.round(coverage * 100)}% of the time, not ${percent(row.level)}.`]
      : times <= 0.9
        ? ["as wide", "The bootstrap's interval is narrower than the textbook's here."]
        : ["as wide", shared ? `Sharing a ${shared} makes little difference here.` : "With no entities, both take events to be independent."];
  const ours = { estimate: 0, low: -1, high: 1 };
  const theirs = { estimate: 0, low: -1 / times, high: 1 / times };
  const scale = scaleFor([ours, theirs], false);
  fill(body,
    el("p.figure", `${(label === "as wide" ? 1 / times : times).toFixed(1)}×`, el("small", ` ${label}`)),
    el("p.muted", explanation),
    el("div.widths", "Bootstrap", el("div.accent", track(ours, scale, false)), "Textbook", track(theirs, scale, false)),
  );
}

export function showVerdicts(view, definition) {
  const body = find("#verdicts .body");
  const shown = view.verdicts.slice(0, MAX_VERDICTS);
  fill(find("#verdicts small"), shown.length > 0 && `from ${percent(shown[0].comparison.level)} anytime intervals`);
  if (!shown.length) return fill(body, empty(sentence(view.refusals.verdicts ?? "there is no other group to compare")));
  // These are said elsewhere: above the panels, or in the reason.
  const noticed = new Set([...notices(view).map((warning) => warning.code), "sliding_window"]);
  const cautions = new Map(shown.flatMap((verdict) => verdict.cautions).map((each) => [each.code, each]));
  const hidden = view.verdicts.length - shown.length;
  fill(body,
    shown.map((verdict) => verdictLine(verdict, definition)),
    hidden > 0 && el("p.muted", view.verdicts[MAX_VERDICTS].outcome.match(/higher|lower/) ? "Further groups differ too." : "No further group shows a difference."),
    [...cautions.values()].filter((each) => !noticed.has(each.code)).map(caution),
  );
}

function verdictLine({ outcome, reason, cautions, comparison: row }, definition) {
  const write = writerFor([row], unitOf(row.stat, row.effect, definition));
  const [group, baseline] = [groupName(row.group), groupName(row.baseline)];
  const differs = outcome === "higher" || outcome === "lower";
  const claim = differs
    ? `${group} is ${outcome} than ${baseline}`
    : outcome === "undecided" ? `${group} is not clearly different` : `No verdict on ${group}`;
  const tone = outcome === "withheld" || (differs && cautions.length) ? "warn" : differs ? "accent" : "";
  return el(`div.verdict.${tone}`,
    el("p", el("strong", claim), el("span.muted", reason)),
    outcome !== "withheld" && el("p.number", el("b", write(row.estimate)), el("span.muted", range(row, write))),
  );
}
