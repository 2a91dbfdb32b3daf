// Where a warning goes: above the panels if it is about the whole view, or else in its own panel.

import { el, fill, find } from "./dom.js";
import { sentence } from "./format.js";

export const caution = (warning) => el("p.caution", sentence(warning.message));

/** Open windows make every arm's mean grow alike, so they cast no doubt on a comparison of arms. */
export const isInformation = ({ code }) => code === "open_windows";

export const notice = (warning) =>
  el(isInformation(warning) ? "p.notice" : "p.notice.warn", sentence(warning.message));

const notices = (view) =>
  ["total", "groups", "comparisons"].flatMap((panel) => view?.warnings[panel] ?? []);

/** The warnings that say what the number leaves out, which stand beside it. */
export const headlineWarnings = (view) =>
  view?.total?.warnings.filter(({ code }) => code === "rejected_events") ?? [];

export function showNotices(status, view) {
  // The status and the view are read at different moments, so the counts in a message may differ.
  const inStatus = new Set(status.warnings.map(({ code }) => code));
  const inHeadline = new Set(headlineWarnings(view).map(({ code }) => code));
  const messages = new Map(
    [...status.warnings, ...notices(view).filter(({ code }) => !inStatus.has(code))]
      .filter(({ code }) => !inHeadline.has(code))
      .map((warning) => [warning.message, warning]),
  );
  fill(find("#notices"), [...messages.values()].map(notice));
}

/** The warnings that are not already above the panels. */
export function panelWarnings(warnings, view) {
  const noticed = new Set(notices(view).map((warning) => warning.code));
  return warnings.filter(({ code }) => !noticed.has(code));
}
