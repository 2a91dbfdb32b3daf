// A small band chart with no axes. Plotly would be too slow for fifty of them.

import { el } from "./dom.js";

/** `trend` has columns of steps, and `at`: the middle of each, from 0 to 1. The later half is shaded. */
export function sparkline({ at, estimate, low, high }) {
  const known = (values) => values.filter((value) => value != null);
  // The median step sets how much room the bands get, so that one thin step cannot flatten the rest.
  const widths = known(low.map((end, index) => (end == null ? null : high[index] - end)));
  const reach = (widths.sort((a, b) => a - b)[widths.length >> 1] ?? 0) * 0.7;
  const [least, most] = [
    Math.min(...known(estimate)) - reach,
    Math.max(...known(estimate)) + reach,
  ];
  const height = (value) => (most > least ? 95 - (90 * (value - least)) / (most - least) : 50);
  const point = (values) => (index) =>
    `${(100 * at[index]).toFixed(2)} ${height(values[index]).toFixed(2)}`;
  const line = runs(estimate).map((run) => `M${run.map(point(estimate)).join("L")}h0`);
  const band = runs(low).map(
    (run) => `M${[...run.map(point(high)), ...run.toReversed().map(point(low))].join("L")}Z`,
  );
  return el(
    "svg.sparkline",
    { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true },
    el("rect.now", { x: 50, width: 50, height: 100 }),
    el("path.band", { d: band.join("") }),
    el("path.line", { d: line.join("") }),
  );
}

/** The indexes of each stretch of values without a gap. */
function runs(values) {
  const found = [];
  values.forEach((value, index) => {
    if (value == null) return;
    if (values[index - 1] == null) found.push([]);
    found.at(-1).push(index);
  });
  return found;
}
