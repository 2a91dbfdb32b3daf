// The band charts and the histogram. Plotly keeps a zoom for as long as `uirevision` is the same.

import { urlParams, isOn, question, changed, pairsOf } from "./url.js";
import { colourOf, cssValue, groupStyle } from "./colours.js";
import { el, fill, find } from "./dom.js";
import { caution, panelWarnings } from "./warnings.js";
import { count, groupName, range, sentence, unitOf, withUnit, formatterFor } from "./format.js";
import { lengthName, moment, zoneOf } from "./time.js";

const CONFIG = { displayModeBar: false, doubleClick: "autosize", showTips: false };
// A choice: more bands than this hide each other, so only the lines are drawn.
const MAX_BANDS = 4;
const MAX_FILLED = 3; // The same for histograms, of which only the outlines are drawn.
// The room that a time label needs, so that none overlap on a phone.
const TICK_PIXELS = 65;
const MAX_HOVER_NAME = 40; // Characters. Plotly does not wrap a label.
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

const shortened = (name) =>
  [...name].length > MAX_HOVER_NAME ? `${[...name].slice(0, MAX_HOVER_NAME).join("")}…` : name;

export function showSeries(panel, view, definition) {
  const ofEffect = panel === "effect_series";
  const unit = unitOf(view.stat, ofEffect ? view.effect : null, definition);
  const lines = view[panel].filter((line) => line.estimate.some((value) => value != null));
  const colours = lines.map((line) => cssValue(colourOf(line.group, view)));
  const banded = lines.length <= MAX_BANDS ? lines : [];
  const earlier = !ofEffect && view.earlier_series.length === 1 ? view.earlier_series : [];
  const traces = [
    ...banded.map((line, index) => band(line, colours[index], unit)),
    ...earlier.map((line) => earlierCurve(line, unit)),
    ...lines.map((line, index) => curve(line, colours[index], unit)),
  ];
  const cumulative = isOn("cumulative");
  const facts = [
    unit.label,
    view.chart_last && `last ${lengthName(view.chart_last)}`,
    cumulative ? "cumulative" : "per step",
    definition.experiment && "by time of first exposure",
    ofEffect && cumulative && !view.one_look && "anytime bands",
    definition.timezone ?? "UTC",
  ];
  fill(find(`#${panel} small`), facts.filter(Boolean).join(", "));
  const notes = [
    earlier.length > 0 && el("span", el("span.dash"), earlierName()),
    !ofEffect && lines.length > 0 && isMostlyThin(lines) && el("span", THIN),
    !ofEffect && view.has_partial_ends && el("span", PARTIAL),
    view.chart_last && el("span", el("span.shade"), "the window"),
  ];
  const isBaseline = !view.compares_windows && !view.effect_series.length;
  const noEffect = isBaseline ? "The baseline has no effect to chart." : "Nothing to compare with.";
  const whenEmpty = ofEffect && view.series.length ? noEffect : noRows(definition);
  const unbanded = banded.length ? [] : lines;
  draw(panel, view, lines, traces, whenEmpty, notes, {
    hovermode: "x unified",
    shapes: view.chart_last && view.total ? [shade(view.total, zoneOf(definition))] : [],
    xaxis: { ...timeAxis(panel), type: "date", hoverformat: "Until %b %-d, %H:%M" },
    yaxis: {
      ...valueAxis(unit),
      fixedrange: true,
      range: valueRange(banded, [...unbanded, ...earlier], unit),
    },
  });
}

/** Marks the view's window, in a chart that reaches further back. */
const shade = ({ since, until }, zone) => ({
  type: "rect",
  layer: "below",
  x0: moment(since, zone),
  x1: moment(until, zone),
  yref: "paper",
  y0: 0,
  y1: 1,
  fillcolor: `${cssValue("--muted")}18`,
  line: { width: 0 },
});

function isMostlyThin(lines) {
  const steps = lines.flatMap((line) => line.low.filter((_, at) => line.n[at]));
  return 2 * steps.filter((low) => low == null).length > steps.length;
}

const PARTIAL = "The first and the last step may be cut short.";
const THIN = "Most steps have no interval.";
const noRows = ({ experiment }) =>
  `No ${experiment ? "first exposures" : "events"} in this window.`;
const earlierName = () => `${lengthName(urlParams().get("earlier"))} earlier`;

// A step with few events has a very wide interval. Bands wider than this many median widths may
// leave the chart, so that the others stay readable. Estimates never do.
const MAX_RELATIVE_WIDTH = 2.5;

function valueRange(banded, plain, unit) {
  const known = (values) => values.filter((value) => value != null);
  const width = (line, at) => (line.low[at] == null ? null : line.high[at] - line.low[at]);
  const ends = banded.flatMap((line) => {
    const widths = known(line.low.map((_, at) => width(line, at))).sort((a, b) => a - b);
    const typical = (_, at) => width(line, at) <= MAX_RELATIVE_WIDTH * widths[widths.length >> 1];
    return known([...line.estimate, ...line.low.filter(typical), ...line.high.filter(typical)]);
  });
  ends.push(...known(plain.flatMap((line) => line.estimate)));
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
  const name = escapeLabel(shortened(groupName(line.group)));
  const value = (step) => escapeLabel(withUnit(format(step.estimate), unit));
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
        `${name}  <b>${value(step)}</b>  ${range(step, format)}, n = ${count(line.n[at])}${flags(at)}`,
    ),
    hoverinfo: "x+text",
  };
}

function earlierCurve(line, unit) {
  const format = formatterFor([], unit);
  return {
    x: line.until,
    y: scaled(line.estimate, unit),
    mode: "lines",
    line: { color: cssValue("--muted"), width: 1.5, dash: "dot" },
    hovertext: line.estimate.map((value) =>
      escapeLabel(`${earlierName()}  ${withUnit(format(value), unit)}`),
    ),
    hoverinfo: "x+text",
  };
}

export function showHistograms(view, definition) {
  const unit = unitOf(view.stat, view.effect, definition);
  const shown = view.histograms.filter((histogram) => histogram.counts.length);
  const colour = (histogram) => cssValue(colourOf(histogram.group, view));
  const isCrowded = shown.length > MAX_FILLED;
  const traces = shown.map((histogram) => {
    const edges = scaled(histogram.edges, unit);
    const width = edges[1] - edges[0];
    const name = escapeLabel(shortened(groupName(histogram.group)));
    const outline = { mode: "lines", line: { color: colour(histogram), width: 1.5, shape: "hvh" } };
    const bars = {
      type: "bar",
      width: shown.length > 2 ? width : 0.88 * width,
      marker: { color: colour(histogram), opacity: shown.length > 1 ? 0.5 : 0.65 },
    };
    return {
      ...(isCrowded ? outline : bars),
      x: edges.slice(1).map((edge) => edge - width / 2),
      y: histogram.counts.map((replicates) => replicates / width),
      hovertext: histogram.counts.map((n) => `${name}: ${n} replicates`),
      hoverinfo: "text",
    };
  });
  // Zero needs a little room on both sides, or Plotly leaves its label off.
  const room = 0.05 * Math.max(0, ...traces.flatMap(({ x }) => x.map(Math.abs)));
  const aroundZero = unit.signed && { autorangeoptions: { include: [-room, room] } };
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
    unit.label && `, ${unit.label}`,
  );
  draw(
    "histograms",
    view,
    shown,
    traces,
    view.groups.some((row) => row.n) ? "The replicates do not vary." : noRows(definition),
    [],
    {
      barmode: "overlay",
      xaxis: { ...valueAxis(unit), showgrid: false, nticks: 5, tickangle: 0, ...aroundZero },
      yaxis: { visible: false, fixedrange: true },
      shapes: shown.filter(({ estimate }) => estimate != null && !isCrowded).map(mark),
    },
  );
}

const timeAxis = (panel) => ({
  showgrid: false,
  automargin: true,
  nticks: Math.min(Math.floor(find(`#${panel}`).clientWidth / TICK_PIXELS), 10),
  // Plotly's own labels add a line with the date, which is cut off on a phone.
  tickformatstops: [
    { dtickrange: [null, 6 * 3600e3], value: "%H:%M" },
    { dtickrange: [6 * 3600e3, 86399e3], value: "%a %H:%M" },
    { dtickrange: [86399e3, "M1"], value: "%b %-d" },
    { dtickrange: ["M1", null], value: "%b %Y" },
  ],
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

const chartLink = (group, items) =>
  items.length > 1 ? { href: changed({ chart: pairsOf(group) }) } : {};

function draw(panel, view, items, traces, whenEmpty, notes, layout) {
  const [chart, body, unzoom] = [".chart", ".body", ".unzoom"].map((part) =>
    find(`#${panel} ${part}`),
  );
  const picked = urlParams().has("chart");
  const isFirst = panel === "series" || find("#series").hidden;
  const back =
    picked && isFirst && el("a.more", { href: changed({ chart: "" }) }, "Clear the selection");
  chart.hidden = !items.length;
  if (chart.hidden) {
    unzoom.hidden = true;
    return fill(body, el("p.empty", sentence(view.refusals[panel] ?? whenEmpty), " ", back));
  }
  const names = items.map(
    (item) => groupName(item.group) + (item.baseline ? ` vs ${groupName(item.baseline)}` : ""),
  );

  const keys = items.map((item, index) =>
    el(
      items.length > 1 ? "a" : "span",
      { ...groupStyle(item.group, view), title: names[index], ...chartLink(item.group, items) },
      el("span.dot"),
      names[index],
    ),
  );
  const others =
    !picked &&
    view.group_count > view.charted.length &&
    isFirst &&
    el("span", `(${items.length} of ${count(view.group_count)} groups)`);
  const advice = isFirst && items.length > MAX_BANDS && el("span", "Choose one to see it in full.");
  const warnings = panelWarnings(view.warnings[panel] ?? [], view);
  fill(body, el("p.legend", keys, others, notes, back, advice), warnings.map(caution));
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
      xaxis: { ...layout.xaxis, uirevision: `${urlParams().get("metric")}?${question()}` },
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
