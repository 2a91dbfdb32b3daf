// The list of values to filter by, and a chip for each filter.

import { request } from "./connection.js";
import { el, fill, find } from "./dom.js";
import { count, valueName } from "./format.js";
import { urlParams, pair } from "./url.js";

const MAX_LISTED = 60; // For each field. A choice: a longer list is better searched than read.

const search = find("#filter-search");
let shown = null;
/** The stream lists only a field's most common values. These are all of them, once asked for. */
let loaded = { metric: null, values: new Map() };

export function valuesOf(field, choices) {
  const all = loaded.metric === urlParams().get("metric") && loaded.values.get(field);
  return [...new Set([...(all || []), ...(choices.values[field] ?? [])])];
}

/** Fetch the values that the stream leaves out. If that fails, the common ones stay. */
export async function loadAllValues() {
  const metric = urlParams().get("metric");
  if (loaded.metric !== metric) loaded = { metric, values: new Map() };
  const { values } = loaded;
  for (const [field, total] of Object.entries(shown?.value_counts ?? {})) {
    if (valuesOf(field, shown).length >= total) continue;
    const asked = new URLSearchParams({ stat: "count", method: "normal", by: field });
    try {
      const response = await request(`v1/metrics/${encodeURIComponent(metric)}/estimate?${asked}`);
      const { results } = await response.json();
      values.set(
        field,
        results.map((row) => row.group[field]),
      );
    } catch {
      return;
    }
    showFilters(shown);
  }
}

export function listenToFilters(go) {
  const without = (name, value) =>
    urlParams()
      .getAll(name)
      .filter((kept) => kept !== value);
  find("#filter-lists").addEventListener("change", ({ target: { value, checked } }) =>
    go({ where: [...without("where", value), checked && value] }),
  );
  find("#filters").addEventListener("click", ({ target }) => {
    if (!target.matches("button")) return;
    go({ [target.name]: without(target.name, target.value) });
    find("#filter-button").focus();
  });
  find("#filter-button").addEventListener("click", loadAllValues);
  search.addEventListener("input", () => showFilters(shown));
}

export function showFilters(choices) {
  shown = choices;
  const url = urlParams();
  const fields = Object.keys(choices.values);
  search.hidden = !Object.values(choices.value_counts).some((n) => n > 12);
  fill(
    find("#filter-lists"),
    fields.map((field) => list(field, choices)),
  );
  for (const input of document.querySelectorAll("#filter-lists input")) {
    input.checked = url.getAll("where").includes(input.value);
  }
  find("#filter").hidden = !fields.length;
  fill(
    find("#filters"),
    ["where", "unused"].map((name) => url.getAll(name).map((filter) => chip(name, filter))),
  );
}

function list(field, choices) {
  const wanted = search.hidden ? "" : search.value.trim().toLowerCase();
  const known = valuesOf(field, choices);
  const found = known.filter((value) => valueName(value).toLowerCase().includes(wanted));
  const box = (value) =>
    el(
      "label.switch",
      el("input", { type: "checkbox", name: "where", value: pair(field, value) }),
      valueName(value),
    );
  const total = choices.value_counts[field];
  const note =
    known.length < total
      ? `so far, the most common ${count(known.length)} of ${count(total)}`
      : found.length > MAX_LISTED
        ? `the first ${MAX_LISTED} of ${count(found.length)}`
        : !found.length && "no value matches";
  return el(
    "fieldset",
    el("legend", field, " ", el("small", note)),
    found.slice(0, MAX_LISTED).map(box),
  );
}

/** An `unused` filter came from another metric, and is kept for the next one that has its field. */
const chip = (name, filter) =>
  el(
    "button",
    { type: "button", name, value: filter, "aria-label": `Remove the filter ${filter}` },
    filter.replace(/^([^:]*):$/, "$1:(missing)").replace(":", " = "),
    name === "unused" && " does not apply to this metric",
    " ×",
  );
