// Formatting of numbers and names.

const NONE = "–";

// The metric's `unit` is that of these statistics, and of its own. A count or a variance has another.
const IN_VALUE_UNITS = /^(mean|median|sum|std|per_entity|p[\d.]+)$/;

const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export function statName(stat, definition) {
  if (stat === "per_entity") return `Per ${entityNoun(definition) ?? "entity"}`;
  return /^p\d/.test(stat) ? stat : capital(stat === "std" ? "standard deviation" : stat);
}
export const valueName = (value) => value ?? "(missing)";
export const groupName = (group) => Object.values(group).map(valueName).join(", ") || "All events";
export const count = (n) => (n == null ? NONE : Math.round(n).toLocaleString("en"));
export const percent = (share) => `${+(share * 100).toFixed(4)}%`;
export const pValue = (p) => (p == null ? NONE : p < 0.001 ? "< 0.001" : p.toFixed(3));
export const plural = (n, one, many) => `${count(n)} ${n === 1 ? one : many}`;

/** What one entity is called: "user" for `user_id`. Null if the field's name does not say. */
const entityNoun = ({ entities: [field] = [] }) =>
  field
    ?.match(/(?:^|[._])(user|customer|visitor|account|device|session)(?:[._]?id)?$/i)?.[1]
    .toLowerCase();

/** The heading of a count of distinct entities. */
export const entitiesName = (definition) =>
  entityNoun(definition)
    ? `${capital(entityNoun(definition))}s`
    : `Distinct ${definition.entities[0]}`;

/** "users", or "entities" if the field's name does not say what they are. */
export const entityPlural = (definition) =>
  entityNoun(definition) ? `${entityNoun(definition)}s` : "entities";

/** The heading of a row's `n`, which counts entities if the metric is an experiment's outcome. */
export const rowsName = (definition) =>
  definition.experiment ? entitiesName(definition) : "Events";

/** What a statistic of a metric measures, such as "Mean of amount". */
export function title(stat, definition) {
  const entity = entityNoun(definition) ?? definition.entities[0];
  const rows = definition.experiment ? `exposed ${entityPlural(definition)}` : "events";
  if (stat === "count") return `Count of ${rows}`;
  if (stat === "mean" && definition.experiment) return `${definition.value} per exposed ${entity}`;
  if (stat === "per_entity") return `${definition.value ?? "Events"} per ${entity}`;
  if (stat === "conversion") return `Conversion per ${entity}`;
  return `${statName(stat, definition)} of ${definition.value}`;
}

/** Make a server's message a sentence. A leading name from the data keeps its case. */
export function sentence(text) {
  const opened = /^[a-z]+[ ,]/.test(text) ? capital(text) : text;
  return /[.?!]$/.test(opened) ? opened : `${opened}.`;
}

/** How a row's numbers are written: shares and relative effects in percent, effects signed.

`suffix` is part of every number. `label` is the metric's unit, which is said once for several. */
export function unitOf(stat, effect, definition) {
  const share = stat === "conversion" || (stat === "mean" && definition.binary);
  if (effect === "relative") return { scale: 100, suffix: "%", signed: true };
  if (share) return { scale: 100, suffix: effect ? " pt" : "%", signed: Boolean(effect) };
  const isOwn = stat === (definition.stat ?? (definition.value ? "mean" : "count"));
  const label = (isOwn || IN_VALUE_UNITS.test(stat)) && definition.unit;
  return { scale: 1, suffix: "", signed: Boolean(effect), label };
}

/** Formatted numbers with the metric's unit: "12 to 14 ms", but "$12 to $14". */
export function withUnit(text, { label }) {
  if (!label || !/\d/.test(text)) return text;
  if (/^\p{Sc}$/u.test(label)) return text.replace(/(?<=(?:^| )[+−]?)(?=\d)/g, () => label);
  return label === "%" ? `${text}%` : `${text}\u00a0${label}`;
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
