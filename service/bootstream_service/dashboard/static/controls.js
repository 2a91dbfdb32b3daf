// The form that shows and changes the URL's parameters.

import { comparisonChanges, showComparison } from "./comparison.js";
import { choose, find, fill } from "./dom.js";
import { listenToFilters, showFilters } from "./filters.js";
import { percent, statName } from "./format.js";
import { asInput, lengthName, seconds, TIMES, withOffset, zoneOf } from "./time.js";
import { urlParams, isOn, isPerEntity, withoutWindow } from "./url.js";

const WINDOWS = [
  ["", "All time"],
  ["15m", "Last 15 min"],
  ["1h", "Last hour"],
  ["6h", "Last 6 hours"],
  ["24h", "Last 24 hours"],
  ["7d", "Last 7 days"],
  ["30d", "Last 30 days"],
  ["range", "From, until…"],
];
const STEPS = [
  ["", "Auto"],
  ["1m", "1 min"],
  ["5m", "5 min"],
  ["15m", "15 min"],
  ["1h", "1 hour"],
  ["1d", "1 day"],
];
export const LEVELS = ["0.8", "0.9", "0.95", "0.99"].map((level) => [level, percent(level)]);

const form = find("#controls");
const fields = form.elements;
let zone = "UTC";

/** `go` takes changes to the URL's parameters. */
export function listenToControls(go) {
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("change", ({ target }) => {
    if (target.name && target.name !== "where") go({ page: "", ...changesFrom(target) });
  });
  listenToFilters((changes) => go({ page: "", ...changes }));
  const narrow = matchMedia("(max-width: 700px)");
  narrow.onchange = () => (find("#settings").open = !narrow.matches);
  narrow.onchange();
}

function changesFrom(target) {
  const { name, value, type, checked } = target;
  if (name === "last") return windowChanges(value);
  if (name === "stat" && isPerEntity(value)) return { stat: value, ...withoutWindow() };
  // CUPED applies to no other statistic, and an outcome opens with it on.
  if (name === "stat" && !["mean", "ratio"].includes(value)) return { stat: value, adjust: "" };
  if (TIMES.includes(name)) return { [name]: withOffset(value, zone) };
  return comparisonChanges(target) ?? { [name]: type === "checkbox" ? checked && "true" : value };
}

function windowChanges(last) {
  const url = urlParams();
  if (!last)
    return { ...withoutWindow(), step: url.get("step"), cumulative: url.get("cumulative") };
  if (last === "range") {
    const since = new Date(Date.now() - 1000 * (seconds(url.get("last")) || 3600));
    return { last: "", since: `${since.toISOString().slice(0, 16)}Z` };
  }
  // The previous period follows the window, and an earlier one must not overlap it.
  const earlier = seconds(url.get("earlier"));
  const follows = earlier && (earlier === seconds(url.get("last")) || earlier < seconds(last));
  return { last, since: "", until: "", ...(follows ? { earlier: last } : {}) };
}

export function showControls(definition, choices, view) {
  const url = urlParams();
  const stat = url.get("stat") ?? choices.default_stat;
  const last = url.get("last");
  const ranged = url.has("since") || url.has("until");
  const stats = choices.stats.map((each) => [each, statName(each, definition)]);
  choose(fields.stat, stats, stat);
  fill(find("#window-label"), definition.experiment ? "First exposed" : "Window");
  choose(fields.last, WINDOWS, ranged ? "range" : last, `Last ${lengthName(last)}`);
  choose(fields.level, LEVELS, url.get("level") ?? "0.95");
  choose(
    fields.method,
    choices.methods.map((method) => [method, method]),
    url.get("method") ?? view?.method ?? definition.method ?? "expanded",
  );
  choose(fields.step, STEPS, url.get("step"));
  fields.cumulative.checked = isOn("cumulative");
  zone = zoneOf(definition);
  for (const label of form.querySelectorAll(".zone")) fill(label, `(${zone})`);
  for (const name of TIMES.filter((each) => document.activeElement !== fields[each])) {
    fields[name].value = asInput(url.get(name), zone);
  }
  // A window that the URL names stays in sight, so that it can be removed.
  const timed = !isPerEntity(stat);
  const visible = {
    last: timed || ranged || last,
    since: ranged,
    until: ranged,
    step: timed,
    cumulative: timed,
    ...showComparison(definition, choices, timed),
  };
  for (const [name, shown] of Object.entries(visible)) {
    fields[name].closest("label").hidden = !shown;
  }
  showFilters(choices);
}
