// An interval drawn as a bar with a dot, on a scale that several share.

import { el } from "./dom.js";

/** A scale that holds every row, and zero if asked, with round ticks. */
export function scaleFor(rows, withZero) {
  const ends = rows
    .flatMap((row) => [row.low, row.high, row.estimate])
    .filter((end) => end != null);
  if (withZero || !ends.length) ends.push(0);
  const [least, most] = [Math.min(...ends), Math.max(...ends)];
  const margin = (most - least) * 0.07 || Math.abs(most) * 0.1 || 1;
  const [from, span] = [least - margin, most - least + 2 * margin];
  const decade = 10 ** Math.floor(Math.log10(span / 6));
  const step = decade * [1, 2, 5, 10].find((size) => size * decade >= span / 6);
  const ticks = [0, 1, 2, 3, 4, 5].map((index) => (Math.ceil(from / step) + index) * step);
  const at = (value) => (100 * (value - from)) / span;
  return { at, step, withZero, ticks: ticks.filter((tick) => at(tick) > 3 && at(tick) < 97) };
}

export function track(row, scale, ruled = true) {
  const left = (value) => ({ style: `left: ${scale.at(value)}%` });
  const width = scale.at(row.high) - scale.at(row.low);
  return el(
    "div.track",
    { "aria-hidden": true },
    ruled && scale.ticks.map((tick) => el("i.rule", left(tick))),
    scale.withZero && el("i.rule.zero", left(0)),
    row.low != null && el("span.bar", { style: `${left(row.low).style}; width: ${width}%` }),
    row.estimate != null && el("span.point", left(row.estimate)),
  );
}

export function axis(scale, format) {
  const labels = scale.ticks.map(format);
  const ticks = labels.map((label, index) =>
    el("span.tick", { style: `left: ${scale.at(scale.ticks[index])}%` }, label),
  );
  return el(
    labels.join("").length > 28 ? "div.track.crowded" : "div.track",
    { "aria-hidden": true },
    ticks,
  );
}
