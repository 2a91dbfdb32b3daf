// The controls that choose the groups, and what they are compared with.

import { choose, el, fill, find } from "./dom.js";
import { loadAllValues, valuesOf } from "./filters.js";
import { valueName } from "./format.js";
import { lengthName, seconds } from "./time.js";
import { urlParams, comparesWindows, isOn, pair } from "./url.js";

const EARLIER = ["1h", "1d", "7d", "28d"];
const NO_ARMS = { baseline: "", adjust: "", split: "" };
const NO_WINDOWS = { earlier: "", baseline_since: "", baseline_until: "" };
export const EFFECTS = [
  ["difference", "Difference"],
  ["relative", "Relative"],
];
const SPLITS = [
  ["", "Unchecked"],
  ["equal", "Equal"],
  ["shares", "Shares…"],
];

const form = find("#controls");
const fields = form.elements;
let arms = [];

fields.against.addEventListener("focus", loadAllValues);

/** The changes to the URL for one of these controls, or nothing for another control. */
export function comparisonChanges({ name, value }) {
  if (name === "by") {
    const effect = comparesWindows() && urlParams().get("effect");
    return { by: JSON.parse(value), ...NO_ARMS, effect, chart: "", search: "", sort: "" };
  }
  if (name === "against") return { sort: "", ...againstChanges(value) };
  if (name === "split") {
    return { split: value === "shares" ? arms.map((arm) => pair(arm ?? "", 1)) : value };
  }
  if (name === "share") {
    const inputs = [...form.querySelectorAll("[name=share]")].filter((input) => input.value);
    return { split: inputs.map((input) => pair(input.dataset.arm, input.value)) };
  }
}

/** An option's value is "earlier=1d", "baseline=variant:A", "range", or empty. */
function againstChanges(option) {
  const url = urlParams();
  const [, kind, value] = option.match(/^(\w*)=?(.*)$/s);
  if (!kind) return { ...NO_ARMS, ...NO_WINDOWS, effect: "" };
  const compared = url.has("baseline") || comparesWindows();
  const effect = compared ? url.get("effect") : "relative";
  if (kind === "baseline") return { ...NO_WINDOWS, baseline: value, effect };
  const window = url.has("last") || url.has("since") ? {} : { last: "1h", until: "" };
  const changes = { ...NO_ARMS, ...NO_WINDOWS, ...window, effect, cumulative: "" };
  if (kind === "earlier") return { ...changes, earlier: value };
  const until = startOfWindow(url);
  const iso = (time) => `${new Date(time).toISOString().slice(0, 16)}Z`;
  return { ...changes, baseline_since: iso(until - 86400e3), baseline_until: iso(until) };
}

const startOfWindow = (url) =>
  Date.parse(url.get("since")) || Date.now() - 1000 * (seconds(url.get("last")) || 3600);

/** The length of the window, such as "90m". Null if it is unknown or grows. */
function lengthOfWindow(url) {
  const minutes = (Date.parse(url.get("until")) - Date.parse(url.get("since"))) / 60e3;
  return url.get("last") ?? (minutes > 0 ? `${Math.ceil(minutes)}m` : null);
}

/** Returns which controls are to be shown, by name. Without `timed`, there are no windows. */
export function showComparison(definition, choices, timed) {
  const url = urlParams();
  const by = url.getAll("by");
  const all = definition.group_by;
  const groupings = [[], ...all.map((field) => [field]), all, by];
  const named = groupings.map((each) => [JSON.stringify(each), each.join(" × ") || "Nothing"]);
  choose(fields.by, [...new Map(named)], JSON.stringify(by));

  arms = valuesOf(by[0], choices);
  const baseline = url.get("baseline");
  const ranged = url.has("baseline_since") || url.has("baseline_until");
  // An outcome's latest entities have had the least time, so an earlier period would mislead.
  showAgainst(url, by[0], ranged, timed && !definition.experiment);

  const shares = url.getAll("split").filter((share) => share !== "equal");
  choose(fields.effect, EFFECTS, url.get("effect") ?? "difference");
  choose(fields.split, SPLITS, shares.length ? "shares" : url.get("split"));
  fields.adjust.checked = isOn("adjust");
  showShares(shares);
  const { distinct, entities, experiment } = definition;
  const countsArms = distinct || !entities.length || experiment;
  return {
    by: all.length || by.length,
    against: fields.against.length > 1,
    baseline_since: ranged,
    baseline_until: ranged,
    effect: baseline || comparesWindows(),
    // An experiment's own split is always checked.
    split: baseline && (url.has("split") || (countsArms && !experiment?.split.length)),
    adjust: (baseline && definition.covariates.length) || isOn("adjust"),
  };
}

function showAgainst(url, field, ranged, timed) {
  const [baseline, earlier, length] = [
    url.get("baseline"),
    url.get("earlier"),
    lengthOfWindow(url),
  ];
  const periods = [
    ...(length ? [[length, "The period before"]] : []),
    ...EARLIER.filter((each) => seconds(each) > seconds(length)).map((each) => [
      each,
      `${lengthName(each)} earlier`,
    ]),
  ];
  const windows = [
    ...periods.map(([each, text]) => [`earlier=${each}`, text]),
    ["range", "From, until…"],
  ];
  const groups = arms.map((arm) => [`baseline=${pair(field, arm)}`, valueName(arm)]);
  let [chosen, unlisted] = [ranged ? "range" : "", "From, until…"];
  if (earlier) {
    const same = periods.find(([each]) => seconds(each) === seconds(earlier));
    [chosen, unlisted] = [`earlier=${same?.[0] ?? earlier}`, `${lengthName(earlier)} earlier`];
  } else if (baseline) {
    chosen = `baseline=${arms.includes(baseline) ? pair(field, baseline) : baseline}`;
    unlisted = baseline;
  }
  const options = [
    ["", "Nothing"],
    ["An earlier period", timed ? windows : []],
    ["A group", groups],
  ];
  choose(fields.against, options, chosen, unlisted);
}

function showShares(shares) {
  const planned = new Map(shares.map((share) => share.split(/:(?=[^:]*$)/)));
  const names = shares.length
    ? [...new Set([...arms.map((arm) => arm ?? ""), ...planned.keys()])]
    : [];
  const input = (arm) =>
    el("input", { name: "share", type: "number", min: 0, step: "any", "data-arm": arm });
  fill(
    find("#shares"),
    names.map((arm) => el("label", valueName(arm || null), input(arm))),
  );
  for (const each of form.querySelectorAll("[name=share]")) {
    if (document.activeElement !== each) each.value = planned.get(each.dataset.arm) ?? "";
  }
}
