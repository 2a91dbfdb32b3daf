// What an interval would have claimed if it took events to be independent.

import { el, fill, find } from "./dom.js";
import { percent } from "./format.js";
import { scaleFor, track } from "./track.js";

// The ratio of two standard errors has a Monte Carlo error of a few percent. An interval that is
// narrower by less than this still covers 90% of the time, which is not worth a panel.
const NOTABLE = 1.2;

// An experiment's outcome has one row for each entity.
const sharesEntities = ({ entities, experiment }) => entities.length > 0 && !experiment;
const isNotable = (textbook, definition) =>
  textbook?.too_narrow >= NOTABLE && sharesEntities(definition);

/** One line for a card of the overview, if the textbook would mislead. */
export const textbookLine = (textbook, definition) =>
  isNotable(textbook, definition) &&
  el(
    "p.aside",
    "A textbook interval would be ",
    el("strong", `${textbook.too_narrow.toFixed(1)}× too narrow`),
    ".",
  );

/** One line for the number's panel, where there is too little to say for a panel of its own. */
export function textbookNote(textbook, definition) {
  if (!textbook || !sharesEntities(definition) || isNotable(textbook, definition)) return null;
  const times = textbook.too_narrow;
  const width = times > 1 / NOTABLE ? "about as wide" : `${(1 / times).toFixed(1)}× as wide`;
  return el("p.aside.muted", `A textbook interval would be ${width}.`);
}

export function showTextbook(view, definition) {
  find("#textbook").hidden = !isNotable(view.textbook, definition);
  if (find("#textbook").hidden) return;
  const { too_narrow: times, coverage } = view.textbook;
  const ours = { estimate: 0, low: -1, high: 1 };
  const theirs = { estimate: 0, low: -1 / times, high: 1 / times };
  const scale = scaleFor([ours, theirs], false);
  fill(
    find("#textbook .body"),
    el("p.figure", `${times.toFixed(1)}×`, el("small", " too narrow")),
    el(
      "p.muted",
      `It ignores that events share a ${definition.entities.join(" or ")}, so it would cover `,
      `about ${Math.round(coverage * 100)}% of the time, not ${percent(view.total.results[0].level)}.`,
    ),
    el(
      "div.widths",
      "Bootstrap",
      el("div.accent", track(ours, scale, false)),
      "Textbook",
      track(theirs, scale, false),
    ),
  );
}
