// The form that shows and changes the URL's parameters.

import { urlParams, isOn, pair } from "./url.js";
import { el, fill, find } from "./dom.js";
import { percent, statName, valueName } from "./format.js";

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
const LEVELS = ["0.8", "0.9", "0.95", "0.99"];
const NO_COMPARISON = { baseline: "", effect: "", adjust: "", split: "" };

const form = find("#controls");
const fields = form.elements;
let arms = [];

export function listenToControls(go) {
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("change", ({ target }) => go(changesFrom(target)));
  find("#filters").addEventListener("click", ({ target }) => {
    if (!target.matches("button")) return;
    go({
      where: urlParams()
        .getAll("where")
        .filter((kept) => kept !== target.value),
    });
    find("#filter-button").focus();
  });
  const narrow = matchMedia("(max-width: 700px)");
  narrow.onchange = () => (find("#settings").open = !narrow.matches);
  narrow.onchange();
}

function changesFrom({ name, value, type, checked }) {
  switch (name) {
    case "by":
      return { by: JSON.parse(value), ...NO_COMPARISON };
    case "baseline":
      return value ? { baseline: value } : NO_COMPARISON;
    case "last": {
      const lastHour = new Date(Date.now() - 3600e3).toISOString().slice(0, 16);
      return value === "range"
        ? { last: "", since: lastHour }
        : { last: value, since: "", until: "" };
    }
    case "where": {
      const others = urlParams()
        .getAll("where")
        .filter((kept) => kept !== value);
      return { where: checked ? [...others, value] : others };
    }
    case "split":
      return { split: value === "shares" ? arms.map((arm) => pair(arm ?? "", 1)) : value };
    case "share": {
      const inputs = [...form.querySelectorAll("[name=share]")].filter((input) => input.value);
      return { split: inputs.map((input) => pair(input.dataset.arm, input.value)) };
    }
    default:
      return { [name]: type === "checkbox" ? checked && "true" : value };
  }
}

export function showControls(definition, choices, view) {
  const url = urlParams();
  const ranged = url.has("since") || url.has("until");
  choose(
    "stat",
    choices.stats.map((stat) => [stat, statName(stat)]),
    url.get("stat") ?? choices.default_stat,
  );
  choose("last", WINDOWS, ranged ? "range" : url.get("last"));
  choose(
    "level",
    LEVELS.map((level) => [level, percent(level)]),
    url.get("level") ?? "0.95",
  );
  choose(
    "method",
    choices.methods.map((method) => [method, method]),
    url.get("method") ?? view?.method ?? definition.method ?? "expanded",
  );
  choose("step", STEPS, url.get("step"));
  fields.cumulative.checked = isOn("cumulative");
  for (const name of ["since", "until"]) {
    setVisible(name, ranged);
    if (document.activeElement !== fields[name]) fields[name].value = asInput(url.get(name));
  }
  showComparison(url, definition, choices);
  showFilters(url.getAll("where"), choices.values);
}

function showComparison(url, definition, choices) {
  const by = url.getAll("by");
  const all = definition.group_by;
  const groupings = [[], ...all.map((field) => [field]), all, by];
  const named = groupings.map((each) => [JSON.stringify(each), each.join(" × ") || "Nothing"]);
  choose("by", [...new Map(named)], JSON.stringify(by));
  setVisible("by", all.length || by.length);

  arms = choices.values[by[0]] ?? [];
  const baseline = url.get("baseline");
  const bare = arms.includes(baseline) && baseline !== null;
  const baselines = arms.map((arm) => [pair(by[0], arm), valueName(arm)]);
  choose("baseline", [["", "None"], ...baselines], bare ? pair(by[0], baseline) : baseline);
  setVisible("baseline", by.length || baseline);

  const shares = url.getAll("split").filter((share) => share !== "equal");
  choose(
    "effect",
    [
      ["difference", "Difference"],
      ["relative", "Relative"],
    ],
    url.get("effect") ?? "difference",
  );
  choose(
    "split",
    [
      ["", "Unchecked"],
      ["equal", "Equal"],
      ["shares", "Shares…"],
    ],
    shares.length ? "shares" : url.get("split"),
  );
  fields.adjust.checked = isOn("adjust");
  setVisible("effect", baseline);
  setVisible(
    "split",
    baseline && (definition.distinct || !definition.entities.length || url.has("split")),
  );
  setVisible("adjust", baseline && (definition.covariates.length || isOn("adjust")));
  showShares(shares);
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

function showFilters(where, values) {
  const box = (field, value) =>
    el(
      "label.switch",
      el("input", { type: "checkbox", name: "where", value: pair(field, value) }),
      valueName(value),
    );
  const lists = Object.entries(values).map(([field, known]) =>
    el(
      "fieldset",
      el("legend", field),
      known.map((value) => box(field, value)),
    ),
  );
  // A new group redraws its list, which must not lose the keyboard focus.
  const focused = document.activeElement.name === "where" && document.activeElement.value;
  fill(find("#filter-values"), lists);
  for (const input of form.querySelectorAll("[name=where]")) {
    input.checked = where.includes(input.value);
    if (input.value === focused) input.focus();
  }
  find("#filter").hidden = !lists.length;
  const chip = (kept) =>
    el(
      "button",
      { type: "button", value: kept, "aria-label": `Remove the filter ${kept}` },
      `${kept.replace(/^([^:]*):$/, "$1:(missing)").replace(":", " = ")} ×`,
    );
  fill(find("#filters"), where.map(chip));
}

/** Fill a select. The URL's value is added if it is missing, so that the form matches the view. */
function choose(name, options, given) {
  const value = given ?? "";
  const listed = options.some(([known]) => known === value)
    ? options
    : [...options, [value, value]];
  fill(
    fields[name],
    listed.map(([known, text]) => el("option", { value: known }, text)),
  );
  if (fields[name].value !== value) fields[name].value = value;
}

function setVisible(name, shown) {
  fields[name].closest("label").hidden = !shown;
}

function asInput(time) {
  const date = new Date(/T[\d:.]+$/.test(time) ? `${time}Z` : (time ?? NaN));
  return Number.isNaN(+date) ? "" : date.toISOString().slice(0, 16);
}
