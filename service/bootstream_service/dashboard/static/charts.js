// The band charts and the histogram. Plotly keeps a zoom for as long as `uirevision` is the same.

import { urlParams, isOn, query } from "./url.js";
import { colourOf, cssValue, groupStyle } from "./colours.js";
import { el, empty, fill, find } from "./dom.js";
import { caution, panelWarnings } from "./warnings.js";
import { count, groupName, range, sentence, unitOf, formatterFor } from "./format.js";

const CONFIG = { displayModeBar: false, doubleClick: "autosize", showTips: false };
const watched = new WeakSet();
let dragged = null;

// Redrawing in the middle of a drag would lose it.
addEventListener("pointerdown", ({ target }) => (dragged = target.closest?.(".chart")), true);
for (const end of ["pointerup", "pointercancel"])
  addEventListener(end, () => (dragged = null), true);

/** Plotly interprets HTML tags in any label. */
const escapeLabel = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const scaled = (values, unit) => values.map((value) => (value == null ? null : value * unit.scale));

export function showSeries(panel, view, definition) {
  const unit = unitOf(view.stat, panel === "effect_series" ? view.effect : null, definition);
  const lines = view[panel].filter((line) => line.n.some(Boolean));
  const colours = lines.map((line) => cssValue(colourOf(line.group, view)));
  const traces = [
    ...lines.map((line, index) => band(line, colours[index], unit)),
    ...lines.map((line, index) => curve(line, colours[index], unit)),
  ];
  fill(find(`#${panel} small`), `${isOn("cumulative") ? "cumulative" : "per step"}, UTC`);
  draw(panel, view, lines, traces, "No events in this window.", {
    hovermode: "x unified",
    xaxis: { ...timeAxis(), type: "date", hoverformat: "Until %b %-d, %H:%M" },
    yaxis: { ...valueAxis(unit), fixedrange: true, range: valueRange(lines, unit) },
  });
}

// A step with few events has a very wide interval. Bands wider than this many median widths may
// leave the chart, so that the others stay readable. Estimates never do.
const MAX_RELATIVE_WIDTH = 2.5;

function valueRange(lines, unit) {
  const known = (values) => values.filter((value) => value != null);
  const width = (line, at) => (line.low[at] == null ? null : line.high[at] - line.low[at]);
  const ends = lines.flatMap((line) => {
    const widths = known(line.low.map((_, at) => width(line, at))).sort((a, b) => a - b);
    const typical = (_, at) => width(line, at) <= MAX_RELATIVE_WIDTH * widths[widths.length >> 1];
    return known([...line.estimate, ...line.low.filter(typical), ...line.high.filter(typical)]);
  });
  const [least, most] = [Math.min, Math.max].map((end) =>
    end(...ends, ...(unit.signed ? [0] : [])),
  );
  const margin = 0.06 * (most - least);
  return margin > 0 ? scaled([least - margin, most + margin], unit) : undefined;
}

function band(line, colour, unit) {
  const outline = [];
  let segment = [];
  for (const index of [...line.until.keys(), -1]) {
    if (line.low[index] != null) segment.push(index);
    else if (segment.length) {
      outline.push(...segment.map((at) => [line.until[at], line.high[at]]));
      outline.push(...segment.reverse().map((at) => [line.until[at], line.low[at]]), [null, null]);
      segment = [];
    }
  }
  return {
    x: outline.map(([time]) => time),
    y: scaled(
      outline.map(([, bound]) => bound),
      unit,
    ),
    mode: "lines",
    fill: "toself",
    fillcolor: `${colour}22`,
    line: { width: 1, color: `${colour}26` },
    hoverinfo: "skip",
  };
}

function curve(line, colour, unit) {
  const steps = line.until.map((_, at) => ({
    estimate: line.estimate[at],
    low: line.low[at],
    high: line.high[at],
  }));
  const format = formatterFor(steps, unit);
  const name = escapeLabel(groupName(line.group));
  const flags = (at) =>
    line.warnings[at].map((code) => `  ▲ ${code.replaceAll("_", " ")}`).join("");
  const alone = (at) => line.estimate[at - 1] == null && line.estimate[at + 1] == null;
  return {
    x: line.until,
    y: scaled(line.estimate, unit),
    mode: "lines+markers",
    line: { color: colour, width: 2 },
    marker: {
      size: steps.map((_, at) => (alone(at) || at === steps.length - 1 ? 7 : 0)),
      opacity: 1,
      line: { width: 0 },
    },
    hovertext: steps.map(
      (step, at) =>
        `${name}  <b>${format(step.estimate)}</b>  ${range(step, format)}, n = ${count(line.n[at])}${flags(at)}`,
    ),
    hoverinfo: "x+text",
  };
}

export function showHistograms(view, definition) {
  const unit = unitOf(view.stat, view.effect, definition);
  const shown = view.histograms.filter((histogram) => histogram.counts.length);
  const colour = (histogram) => cssValue(colourOf(histogram.group, view));
  const traces = shown.map((histogram) => {
    const edges = scaled(histogram.edges, unit);
    const width = edges[1] - edges[0];
    return {
      type: "bar",
      x: edges.slice(1).map((edge) => edge - width / 2),
      y: histogram.counts.map((replicates) => replicates / width),
      width: shown.length > 2 ? width : 0.88 * width,
      marker: { color: colour(histogram), opacity: shown.length > 1 ? 0.5 : 0.65 },
      hovertext: histogram.counts.map(
        (n) => `${escapeLabel(groupName(histogram.group))}: ${n} replicates`,
      ),
      hoverinfo: "text",
    };
  });
  const mark = (histogram) => {
    const x = histogram.estimate * unit.scale;
    return {
      type: "line",
      x0: x,
      x1: x,
      yref: "paper",
      y0: 0,
      y1: 1,
      line: { color: colour(histogram), width: 2 },
    };
  };
  fill(
    find("#histograms small"),
    `${count(definition.replicates)} resamples of the ${view.effect ? "effect" : "estimate"}`,
  );
  draw(
    "histograms",
    view,
    shown,
    traces,
    view.groups.some((row) => row.n) ? "The replicates do not vary." : "No events in this window.",
    {
      barmode: "overlay",
      xaxis: { ...valueAxis(unit), showgrid: false, nticks: 6 },
      yaxis: { visible: false, fixedrange: true },
      shapes: shown.filter((histogram) => histogram.estimate != null).map(mark),
    },
  );
}

const timeAxis = () => ({
  showgrid: false,
  automargin: true,
  nticks: 8,
  tickangle: 0,
  linecolor: cssValue("--line"),
});

const valueAxis = (unit) => ({
  automargin: true,
  nticks: 6,
  gridcolor: cssValue("--line"),
  ticksuffix: unit.suffix,
  ticklabelstandoff: 6,
  exponentformat: "SI",
  zeroline: unit.signed,
  zerolinecolor: cssValue("--muted"),
  rangemode: unit.signed ? "tozero" : "normal",
});

function draw(panel, view, items, traces, whenEmpty, layout) {
  const [chart, body, unzoom] = [".chart", ".body", ".unzoom"].map((part) =>
    find(`#${panel} ${part}`),
  );
  chart.hidden = !items.length;
  if (chart.hidden) {
    unzoom.hidden = true;
    return fill(body, empty(sentence(view.refusals[panel] ?? whenEmpty)));
  }
  const names = items.map(
    (item) => groupName(item.group) + (item.baseline ? ` vs ${groupName(item.baseline)}` : ""),
  );
  const keys = items.map((item, index) =>
    el("span", groupStyle(item.group, view), el("span.dot"), names[index]),
  );
  const cut =
    view.group_count > view.charted.length &&
    el("span", `(the largest of ${count(view.group_count)} groups)`);
  const warnings = panelWarnings(view.warnings[panel] ?? [], view);
  fill(body, el("p.legend", keys, cut), warnings.map(caution));
  chart.ariaLabel = `${find(`#${panel} h2`).textContent}: ${names.join("; ")}`;
  if (dragged === chart) return;
  const { fontFamily: family, fontSize } = getComputedStyle(chart);
  Plotly.react(
    chart,
    traces,
    {
      // A finger on a chart must still scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      font: { family, size: 0.85 * parseFloat(fontSize), color: cssValue("--muted") },
      hoverlabel: {
        bgcolor: cssValue("--card"),
        bordercolor: cssValue("--line"),
        font: { color: cssValue("--text") },
      },
      margin: { l: 8, r: 8, t: 10, b: 24 },
      paper_bgcolor: cssValue("--card"),
      plot_bgcolor: cssValue("--card"),
      showlegend: false,
      ...layout,
      xaxis: { ...layout.xaxis, uirevision: `${urlParams().get("metric")}?${query()}` },
    },
    CONFIG,
  );
  const offerUnzoom = () => (unzoom.hidden = chart.layout.xaxis.autorange !== false);
  offerUnzoom();
  if (watched.has(chart)) return;
  watched.add(chart);
  chart.on("plotly_relayout", offerUnzoom);
  unzoom.onclick = () => Plotly.relayout(chart, { "xaxis.autorange": true });
  new ResizeObserver(() => chart.offsetParent && Plotly.Plots.resize(chart)).observe(chart);
}
