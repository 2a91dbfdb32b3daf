// Forest plots of groups and of effects. They are tables, so that screen readers can read them.

import { groupStyle } from "./colours.js";
import { el, empty, fill, find } from "./dom.js";
import { axis, scaleFor, track } from "./track.js";
import { panelWarnings } from "./warnings.js";
import {
  count,
  groupName,
  percent,
  pValue,
  range,
  sentence,
  statName,
  unitOf,
  formatter,
  formatterFor,
} from "./format.js";

export function showGroups(view, definition) {
  const cut = view.group_count > view.groups.length;
  fill(
    find("#groups small"),
    cut && `the ${view.groups.length} largest of ${count(view.group_count)}`,
  );
  show("groups", view, definition, "Events", (row) => count(row.n));
}

export function showComparisons(view, definition) {
  const methods = [...new Set(view.comparisons.map((row) => row.method))].join(", ");
  const once = view.comparisons.some((row) => row.method !== "anytime");
  fill(find("#comparisons small"), methods, once && ": valid for one look, planned ahead");
  show("comparisons", view, definition, "Adjusted p", (row) => pValue(row.p_adjusted));
}

function show(panel, view, definition, lastHeading, lastCell) {
  const body = find(`#${panel} .body`);
  const rows = view[panel];
  if (!rows.length) return fill(body, empty(sentence(view.refusals[panel] ?? "no groups to show")));
  const [{ stat, effect, level, group }] = rows;
  const unit = unitOf(stat, effect, definition);
  const format = formatterFor(rows, unit);
  const scale = scaleFor(rows, Boolean(effect));
  const head = el(
    "tr",
    el("th", Object.keys(group).join(", ") || "Group"),
    el("th", axis(scale, formatter(unit, scale.step, 1))),
    [effect ? "Effect" : statName(stat), `${percent(level)} interval`, lastHeading].map((text) =>
      el("th.number", text),
    ),
  );
  const line = (row) =>
    el(
      "tr",
      groupStyle(row.group, view),
      el(
        "th",
        { scope: "row" },
        el("span.dot"),
        groupName(row.group),
        row.baseline && [" ", el("small", `vs ${groupName(row.baseline)}`)],
      ),
      el("td", track(row, scale)),
      el("td.number.estimate", format(row.estimate)),
      el("td.number.muted.range", range(row, format)),
      el("td.number", { "data-label": lastHeading }, lastCell(row)),
    );
  fill(
    body,
    el("table.forest", el("thead", head), el("tbody", rows.map(line))),
    cautions(rows, view),
  );
}

/** One line for warnings that differ only in their numbers, with those of the first group. */
function cautions(rows, view) {
  const kinds = new Map();
  for (const row of rows) {
    for (const { message } of panelWarnings(row.warnings, view)) {
      const kind = message.replace(/[\d.,]+/g, "");
      if (kinds.has(kind)) kinds.get(kind).others.push(groupName(row.group));
      else kinds.set(kind, { first: `${groupName(row.group)}: ${message}`, others: [] });
    }
  }
  return [...kinds.values()].map(({ first, others }) => {
    const more = others.length > 4 ? ` and ${others.length - 4} more` : "";
    return el(
      "p.caution",
      first,
      others.length > 0 && ` The same for ${others.slice(0, 4).join("; ")}${more}.`,
    );
  });
}
