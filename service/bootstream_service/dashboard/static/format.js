// Formatting of numbers, times and names.

const NONE = "–";
const STATS = {
  std: "standard deviation",
  per_entity: "per entity",
};

const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const statName = (stat) => (/^p\d/.test(stat) ? stat : capital(STATS[stat] ?? stat));
export const valueName = (value) => value ?? "(missing)";
export const groupName = (group) => Object.values(group).map(valueName).join(", ") || "All events";
export const count = (n) => (n == null ? NONE : Math.round(n).toLocaleString("en"));
export const percent = (share) => `${+(share * 100).toFixed(4)}%`;
export const pValue = (p) => (p == null ? NONE : p < 0.001 ? "< 0.001" : p.toFixed(3));
export const moment = (iso) => new Date(iso).toISOString().slice(0, 16).replace("T", " ");

/** Make a server's message a sentence. A leading name from the data keeps its case. */
export function sentence(text) {
  const opened = /^[a-z]+[ ,]/.test(text) ? capital(text) : text;
  return /[.?!]$/.test(opened) ? opened : `${opened}.`;
}

export function ago(time) {
  if (!time) return "never";
  const seconds = (Date.now() - new Date(time)) / 1000;
  const unit = [
    [86400, "d"],
    [3600, "h"],
    [60, "min"],
    [1, "s"],
  ].find(([size]) => seconds >= 2 * size);
  return unit ? `${Math.floor(seconds / unit[0])} ${unit[1]} ago` : "just now";
}

/** How a row's numbers are written: shares and relative effects in percent, effects signed. */
export function unitOf(stat, effect, definition) {
  const share = stat === "conversion" || (stat === "mean" && definition.binary);
  if (effect === "relative") return { scale: 100, suffix: "%", signed: true };
  if (share) return { scale: 100, suffix: effect ? " pt" : "%", signed: Boolean(effect) };
  return { scale: 1, suffix: "", signed: Boolean(effect) };
}

/** A formatter that rounds to `digits` significant digits of `resolution`, to hide noise. */
export function formatter(unit, resolution, digits = 2) {
  const magnitude = (value) => Math.floor(Math.log10(Math.abs(value * unit.scale)));
  const wanted = resolution ? digits - 1 - magnitude(resolution) : 0;
  const decimals = Math.min(Math.max(wanted, 0), 12);
  const plain = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return (value) => {
    const size = magnitude(value);
    const maximumSignificantDigits = Math.min(Math.max(size + 1 + wanted, 2), 15);
    const short = (notation) => formatNumber(value, unit, { notation, maximumSignificantDigits });
    if (size >= 15 || wanted > 12) return short("scientific");
    return size >= 6 && wanted < -2 ? short("compact") : formatNumber(value, unit, plain);
  };
}

/** A formatter for rows shown together, as precise as their narrowest interval needs. */
export function formatterFor(rows, unit) {
  const widths = rows.filter((row) => row.high > row.low).map((row) => (row.high - row.low) / 2);
  if (widths.length) return formatter(unit, Math.min(...widths));
  // With no interval to set the precision, show the value as it is.
  const style = {
    maximumFractionDigits: 2,
    maximumSignificantDigits: 4,
    roundingPriority: "morePrecision",
  };
  return (value) => formatNumber(value, unit, style);
}

function formatNumber(value, unit, style) {
  if (value == null) return NONE;
  const signDisplay = unit.signed ? "exceptZero" : "negative";
  const text = (value * unit.scale).toLocaleString("en", { ...style, signDisplay });
  return text.replaceAll("-", "−") + unit.suffix;
}

export const range = (row, format) =>
  row.low == null || row.high == null ? "no interval" : `${format(row.low)} to ${format(row.high)}`;
