// The view is stored in the page's URL, under the API's own parameter names.

import { TIMES, withOffset } from "./time.js";

const WINDOW = ["last", "earlier", ...TIMES];
const QUESTION = [
  ...["stat", "by", "where", "level", "method", "horizon", "step", "cumulative"],
  ...["baseline", "effect", "adjust", "split", ...WINDOW],
];
const LISTING = ["sort", "search", "page", "limit", "chart"];
// A choice: the table and the charts above it then fit on one screen.
const PAGE_ROWS = 12;

export const urlParams = () => new URLSearchParams(location.search);
export const isOn = (name) => ["true", "1", "yes", "on"].includes(urlParams().get(name));
const only = (names) =>
  new URLSearchParams([...urlParams()].filter(([name]) => names.includes(name)));

/** The parameters that decide the numbers. */
export const question = () => only(QUESTION);

/** Whether the view has yet to be chosen: the URL names none, or came from another metric. */
export const needsDefaults = () => isOn("carried") || !only([...QUESTION, ...LISTING]).size;

/** The parameters that are sent to the server. */
export function query() {
  const sent = only(needsDefaults() ? [] : [...QUESTION, ...LISTING]);
  if (!sent.has("limit")) sent.set("limit", PAGE_ROWS);
  return sent;
}

/** The parameters of a scorecard. Unlike the API's, it is relative and adjusted by default. */
export function scorecardQuery() {
  const sent = only(["effect", "effect_size", "level"]);
  if (!sent.has("effect")) sent.set("effect", "relative");
  sent.set("adjust", !urlParams().has("adjust") || isOn("adjust"));
  return sent;
}

/** The URL with some parameters changed. A list repeats one; an empty value removes it. */
export function changed(changes, from = urlParams()) {
  for (const [name, values] of Object.entries(changes)) {
    from.delete(name);
    for (const value of [values].flat().filter(Boolean)) from.append(name, value);
  }
  return `?${from}`;
}

/** A link to another view, in the same theme. */
export const linkTo = (changes, base = "") =>
  changed({ ...changes, theme: urlParams().get("theme") }, new URLSearchParams(base));

/** A link to another metric that keeps the filters and the window. `zone` is this metric's. */
export function switchTo(metric, zone) {
  const url = urlParams();
  const kept = { where: [...url.getAll("where"), ...url.getAll("unused")] };
  for (const name of WINDOW.filter((each) => url.has(each))) {
    kept[name] = TIMES.includes(name) ? withOffset(url.get(name), zone) : url.get(name);
  }
  const carried = Object.values(kept).flat().length > 0;
  return linkTo({ metric, ...kept, carried: carried && "true" });
}

export const pair = (field, value) => `${field}:${value ?? ""}`;
export const pairsOf = (group) => Object.entries(group).map((entry) => pair(...entry));

export const comparesWindows = () =>
  ["earlier", "baseline_since", "baseline_until"].some((name) => urlParams().has(name));

export const isPerEntity = (stat) => stat === "per_entity" || stat === "conversion";

/** Changes that remove all that needs time buckets, which per-entity statistics do not have. */
export function withoutWindow() {
  const names = [...WINDOW, "step", "cumulative", ...(comparesWindows() ? ["effect"] : [])];
  return Object.fromEntries(names.map((name) => [name, ""]));
}

/** An experiment's outcome as its scorecard first shows it. */
export const outcomeView = ({ group_by: [variant], covariates }, baseline) => ({
  by: variant,
  baseline: baseline != null && pair(variant, baseline),
  effect: "relative",
  adjust: covariates.length > 0 && "true",
  cumulative: "true",
});

/** Split by the first group field, and compare with its control, or with a carried window. */
export function defaultView(definition, { default_stat: stat, control, values }) {
  const { group_by: fields, experiment } = definition;
  if (experiment) {
    const baseline = experiment.baseline ?? control ?? values[fields[0]][0];
    return { carried: "", ...outcomeView(definition, baseline) };
  }
  const filters = urlParams().getAll("where");
  const applies = (filter) => fields.some((field) => filter.startsWith(`${field}:`));
  const where = filters.filter(applies);
  const view = { carried: "", stat, by: fields[0], where };
  view.unused = filters.filter((filter) => !applies(filter));
  if (isPerEntity(stat)) Object.assign(view, withoutWindow());
  else if (comparesWindows()) return { ...view, effect: "relative" };
  const baseline = pair(fields[0], control);
  const arms = where.filter((filter) => filter.startsWith(`${fields[0]}:`));
  if (!control || (arms.length && !arms.includes(baseline))) return view;
  return { ...view, baseline, effect: "relative", cumulative: !isPerEntity(stat) && "true" };
}
