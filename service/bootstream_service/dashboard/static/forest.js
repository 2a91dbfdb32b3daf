// Forest plots of groups and of effects. They are tables, so that screen readers can read them.

import { groupStyle, isSameGroup, toneOf } from "./colours.js";
import { el, empty, fill, find } from "./dom.js";
import { axis, scaleFor, track } from "./track.js";
import { changed, pairsOf, urlParams } from "./url.js";
import { panelWarnings } from "./warnings.js";
import {
  count,
  entitiesName,
  groupName,
  percent,
  pValue,
  range,
  rowsName,
  sentence,
  statName,
  unitOf,
  formatter,
  formatterFor,
} from "./format.js";

export function showGroups(view, definition) {
  const size = view.group_entities.length
    ? [entitiesName(definition), (_, index) => count(view.group_entities[index])]
    : [rowsName(definition), (row) => count(row.n)];
  const table = view.groups.length
    ? viewForest(view.groups, view, definition, [size])
    : nothing(view, "groups");
  fill(find("#groups .body"), table, viewCautions(view.groups, view));
}

/** The table has the verdict's intervals, so that an effect has one interval on the page. */
export function showComparisons(view, definition) {
  const rows = view.judged.map((verdict) => verdict.comparison);
  const tones = view.judged.map(({ outcome }) => toneOf(outcome, view.better));
  const adjusted = ["Adjusted p", (row) => pValue(row.p_adjusted)];
  const columns = view.compares_windows ? [beforeAndAfter(rows, definition, "Before → now")] : [];
  fill(
    find("#comparisons h2"),
    view.compares_windows ? "Against the earlier period " : "Against the baseline ",
    el(
      "small",
      view.one_look ? "each interval by itself, for one look" : "the verdict's intervals",
    ),
  );
  fill(
    find("#comparisons .body"),
    rows.length
      ? viewForest(rows, view, definition, [...columns, adjusted], tones)
      : nothing(view, "verdicts"),
    viewCautions(rows, view),
  );
  const fixed = view.one_look ? [] : view.comparisons.filter((row) => row.method !== "anytime");
  find("#one-look").hidden = !fixed.length;
  fill(
    find("#one-look div"),
    el(
      "p.muted",
      `Only then may you decide by these narrower ${view.method} intervals. `,
      "If you watch them and stop when one excludes zero, you will often be wrong.",
    ),
    fixed.length > 0 && viewForest(fixed, view, definition, [adjusted], []),
  );
}

/** A column with the baseline's value and the group's. */
export function beforeAndAfter(rows, definition, heading) {
  const unit = unitOf(rows[0]?.stat, null, definition);
  // Each value is about as precise as the difference between them.
  const size = (row) => (row.effect === "relative" ? Math.abs(row.baseline_estimate) : 1);
  const widths = rows.map((row) => ({ low: 0, high: (row.high - row.low) * size(row) }));
  const format = formatterFor(widths, unit);
  return [
    labelled(heading, unit),
    (row) => [
      `${format(row.baseline_estimate)} → ${format(row.group_estimate)}`,
      unitOnPhone(unit),
    ],
    "wide",
  ];
}

// The unit is said once, in the heading. A phone shows no headings, so there each row has it.
const labelled = (heading, { label }) => (label ? `${heading}, ${label}` : heading);
const unitOnPhone = ({ label }) => label && el("small.unit", ` ${label}`);

function nothing(view, panel) {
  const search = urlParams().get("search");
  const why = search ? `No group matches “${search}”.` : "No groups to show.";
  return empty(view.refusals[panel] ? sentence(view.refusals[panel]) : why);
}

/** A forest plot of a view's groups, each with its colour and a link that charts it. */
function viewForest(rows, view, definition, columns, tones) {
  // Of all the view's tables, so that their columns line up.
  const names = [...view.groups, ...view.comparisons].map(
    (row) => groupName(row.group).length + (row.baseline ? groupName(row.baseline).length + 3 : 0),
  );
  const longest = Math.max(...names);
  return forest(rows, definition, {
    name: (row) => name(row, view),
    styleOf: (row) => groupStyle(row.group, view),
    isPicked: (row) => isPicked(row, view),
    width: longest > 30 ? "long-names" : longest > 20 ? "medium-names" : "",
    columns,
    tones,
  });
}

/** A table of rows with one statistic and effect. `name` gives a row's first cell.

`columns` follow the interval: a heading, a function of a row and its index, and a class. `tones`
are the classes of the rows' verdicts. Without a `scale`, the plot fits its own rows. */
export function forest(rows, definition, options) {
  const { name, columns, tones, styleOf = () => ({}), isPicked, width = "" } = options;
  const [{ stat, effect, level, group }] = rows;
  const unit = unitOf(stat, effect, definition);
  const format = formatterFor(rows, unit);
  const scale = options.scale ?? scaleFor(rows, Boolean(effect));
  const head = el(
    "tr",
    el("th.name", Object.keys(group).join(", ") || "Group"),
    el("th.plot", axis(scale, formatter(unit, scale.step, 1))),
    el("th.number.estimate", labelled(effect ? "Effect" : statName(stat, definition), unit)),
    el("th.number.range", `${percent(level)} interval`),
    columns.map(([heading, , kind = "extra"]) => el(`th.number.${kind}`, heading)),
  );
  const line = (row, index) =>
    el(
      isPicked?.(row) ? "tr.picked" : "tr",
      el("th.name", { scope: "row", ...styleOf(row) }, name(row)),
      // An effect has the colour of its verdict, and an estimate that of its line.
      el(`td.plot.${tones?.[index] ?? ""}`, tones ? {} : styleOf(row), track(row, scale)),
      el(`td.number.estimate.${tones?.[index] ?? ""}`, format(row.estimate), unitOnPhone(unit)),
      el("td.number.muted.range", range(row, format)),
      columns.map(([heading, cell, kind = "extra"]) =>
        el(`td.number.${kind}`, { "data-label": heading }, cell(row, index)),
      ),
    );
  return el(`table.forest.${width}`, el("thead", head), el("tbody", rows.map(line)));
}

const isPicked = (row, view) =>
  urlParams().has("chart") && view.charted.some((group) => isSameGroup(group, row.group));

/** The group's name, as a link that charts it alone, or that charts the others again. */
function name(row, view) {
  const text = groupName(row.group);
  const href = changed({ chart: isPicked(row, view) ? "" : pairsOf(row.group) });
  return [
    el("span.dot"),
    view.group_count > 1 ? el("a", { href, title: text, "data-charts": "" }, text) : text,
    row.baseline && [" ", el("small", `vs ${groupName(row.baseline)}`)],
  ];
}

const viewCautions = (rows, view) => cautions(rows, (warnings) => panelWarnings(warnings, view));

/** One line for warnings that differ only in their numbers, with those of the first group.

`unsaid` takes a row's warnings, and returns those that the page does not show elsewhere. */
export function cautions(rows, unsaid) {
  const kinds = new Map();
  for (const row of rows) {
    for (const { message } of unsaid(row.warnings)) {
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
