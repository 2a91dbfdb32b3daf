// Times in a metric's zone, and lengths of time.

/** The parameters that hold a time. */
export const TIMES = ["since", "until", "baseline_since", "baseline_until"];
const UNITS = { w: 604800, d: 86400, h: 3600, m: 60, s: 1 };
const UNIT_NAMES = { w: "week", d: "day", h: "hour", m: "min", s: "s" };
const NO_OFFSET = /^\d{4}-\d\d-\d\d([T ][\d:.]+)?$/;

/** The metric's zone, or UTC if it has none or the browser does not know it. */
export function zoneOf({ timezone }) {
  try {
    new Intl.DateTimeFormat("en", { timeZone: timezone ?? "UTC" });
    return timezone ?? "UTC";
  } catch {
    return "UTC";
  }
}

/** "2026-03-01 12:00", by the zone's clock. Swedish writes dates in that order. */
export const moment = (time, timeZone) =>
  new Date(time).toLocaleString("sv", { timeZone, dateStyle: "short", timeStyle: "short" });

/** A range, with the date once if it lies within one day. */
export function period(since, until, zone) {
  const [from, to] = [moment(since, zone), moment(until, zone)];
  return `${from} to ${to.slice(from.slice(0, 10) === to.slice(0, 10) ? 11 : 0)}`;
}

/** A time without an offset, as the same instant in UTC. Any other text is left as it is. */
export function withOffset(text, zone) {
  if (!NO_OFFSET.test(text)) return text;
  const asUtc = (clock) => Date.parse(`${clock.replace(" ", "T")}${clock[10] ? "" : "T00:00"}Z`);
  const wanted = asUtc(text);
  if (Number.isNaN(wanted)) return text;
  const offset = (time) => asUtc(moment(time, zone)) - (time - (time % 60e3));
  // The offset at a first guess may be from the other side of a change of the clocks.
  return new Date(wanted - offset(wanted - offset(wanted))).toISOString();
}

/** A time from the URL as the value of a `datetime-local` input. Empty if it is none. */
export function asInput(text, zone) {
  if (!text) return "";
  let time = Date.parse(withOffset(text, zone).replace(/ (\d\d:\d\d)$/, "+$1"));
  if (/^-(\d+[wdhms])+$/.test(text)) time = Date.now() - 1000 * seconds(text);
  else if (/^\d{9,10}(\.\d*)?$/.test(text)) time = 1000 * text;
  return Number.isNaN(time) ? "" : moment(time, zone).replace(" ", "T");
}

/** "1h30m" → 5400. */
export const seconds = (duration) =>
  [...(duration ?? "").matchAll(/(\d+)([wdhms])/g)].reduce(
    (total, [, n, unit]) => total + n * UNITS[unit],
    0,
  );

/** "90m" → "90 min"; "2d" → "2 days". */
export function lengthName(duration) {
  const [unit, size] = Object.entries(UNITS).find(([, each]) => seconds(duration) % each === 0);
  const n = seconds(duration) / size;
  return `${n} ${UNIT_NAMES[unit]}${n !== 1 && size > 60 ? "s" : ""}`;
}

/** A length as it follows "the last": "hour", but "2 days". */
export const lastName = (duration) => lengthName(duration).replace(/^1 /, "");

export function ago(time) {
  if (!time) return "never";
  const age = (Date.now() - new Date(time)) / 1000;
  const unit = [
    [86400, "d"],
    [3600, "h"],
    [60, "min"],
    [1, "s"],
  ].find(([size]) => age >= 2 * size);
  return unit ? `${Math.floor(age / unit[0])} ${unit[1]} ago` : "just now";
}
