// Where a warning goes: above the panels if it is about the whole view, or else in its own panel.

import { el, fill, find } from "./dom.js";
import { sentence } from "./format.js";

export const caution = (warning) => el("p.caution", sentence(warning.message));

const notices = (view) =>
  ["total", "groups", "comparisons"].flatMap((panel) => view?.warnings[panel] ?? []);

export function showNotices(status, view) {
  const messages = new Set(
    [...status.warnings, ...notices(view)].map((warning) => warning.message),
  );
  fill(
    find("#notices"),
    [...messages].map((message) => el("p.notice.warn", sentence(message))),
  );
}

/** The warnings that are not already above the panels. */
export function panelWarnings(warnings, view) {
  const noticed = new Set(notices(view).map((warning) => warning.code));
  return warnings.filter(({ code }) => !noticed.has(code));
}
