// The top row: the number, the verdict, and what a textbook interval would have claimed.

import { el, empty, facts, fill, find } from "./dom.js";
import { scaleFor, track } from "./track.js";
import { count, groupName, moment, percent, pValue, range, sentence, statName, unitOf, writerFor } from "./words.js";

const MAX_VERDICTS = 3;
const TONES = { higher: "accent", lower: "accent", undecided: "", withheld: "warn" };

const caution = (warning) => el("p.caution", sentence(warning.message));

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
  const write = writerFor([row], unitOf(row.stat, null, definition));
  const subject = row.stat === "count" ? "events" : (definition.value ?? "events");
  const title = row.stat === "per_entity" ? `${subject} per ${definition.entities[0]}` : `${statName(row.stat)} of ${subject}`;
  fill(heading, `${title} `, el("small", covered));
  fill(body,
    el("p.figure", write(row.estimate)),
    el("p.interval", range(row, write), " ", row.low != null && el("small", `${percent(row.level)} interval, ${row.method}`)),
    row.warnings.map(caution),
    facts([["Events", count(row.n)], ["Effective sample", count(row.effective_n)], ["Standard error", write(row.se)]]),
  );
}

export function showTextbook(view, definition) {
  const body = find("#textbook .body");
  const row = view.total?.results[0];
  if (!view.textbook) {
    const why = row?.low == null ? "There is no interval to compare." : "This statistic has no textbook interval.";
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
        : ["about the same", shared ? `Sharing a ${shared} makes little difference here.` : "With no entities, both take events to be independent."];
  const ours = { estimate: 0, low: -1, high: 1 };
  const theirs = { estimate: 0, low: -1 / times, high: 1 / times };
  const scale = scaleFor([ours, theirs], false);
  fill(body,
    el("p.figure", `${(times <= 0.9 ? 1 / times : times).toFixed(1)}×`, el("small", ` ${label}`)),
    el("p.muted", explanation),
    el("div.widths", "Bootstrap", el("div.accent", track(ours, scale, false)), "Textbook", track(theirs, scale, false)),
  );
}

export function showVerdicts(view, definition) {
  const body = find("#verdicts .body");
  const shown = view.verdicts.slice(0, MAX_VERDICTS);
  fill(find("#verdicts small"), shown.length && `${percent(shown[0].comparison.level)}, valid at any time` || "");
  if (!shown.length) return fill(body, empty(sentence(view.refusals.verdicts ?? "there is no other group to compare")));
  // The notices above the panels already give the warnings of the whole view.
  const noticed = new Set(view.warnings.map((warning) => warning.code));
  const cautions = new Map(shown.flatMap((verdict) => verdict.cautions).map((each) => [each.code, each]));
  const hidden = view.verdicts.length - shown.length;
  fill(body,
    shown.map((verdict) => (shown.length > 1 ? brief : full)(verdict, writerOf(verdict, definition))),
    hidden > 0 && el("p.muted", view.verdicts[MAX_VERDICTS].outcome.match(/higher|lower/) ? "Further groups differ too." : "No further group shows a difference."),
    [...cautions.values()].filter((each) => !noticed.has(each.code)).map(caution),
  );
}

const writerOf = ({ comparison: row }, definition) => writerFor([row], unitOf(row.stat, row.effect, definition));
const toneOf = ({ outcome, cautions }) => (cautions.length && TONES[outcome] ? "warn" : TONES[outcome]);

function claim({ outcome, comparison: row }) {
  const [group, baseline] = [groupName(row.group), groupName(row.baseline)];
  if (outcome === "withheld") return `No verdict on ${group}`;
  if (outcome === "undecided") return `No clear difference between ${group} and ${baseline}`;
  return `${group} is ${outcome} than ${baseline}`;
}

function full(verdict, write) {
  const row = verdict.comparison;
  const judged = verdict.outcome !== "withheld";
  return el(`div.verdict.${toneOf(verdict)}`, { "data-outcome": verdict.outcome },
    judged && el("p.figure", write(row.estimate)),
    judged && el("p.interval", range(row, write), " ", el("small", `adjusted p ${pValue(row.p_adjusted)}`)),
    el(judged ? "p.outcome" : "p.outcome.alone", el("strong", claim(verdict)), el("span.muted", verdict.reason)),
  );
}

function brief(verdict, write) {
  const row = verdict.comparison;
  return el(`div.verdict.brief.${toneOf(verdict)}`, { "data-outcome": verdict.outcome },
    el("p", el("strong", claim(verdict)), verdict.outcome !== "withheld" && el("span", range(row, write))),
    el("p.muted", verdict.reason),
  );
}
