// The view is stored in the page's URL, under the API's own parameter names.

const PARAMETERS = [
  "stat",
  "by",
  "where",
  "last",
  "since",
  "until",
  "level",
  "method",
  "horizon",
  "step",
  "cumulative",
  "baseline",
  "effect",
  "adjust",
  "split",
];

export const urlParams = () => new URLSearchParams(location.search);
export const isOn = (name) => ["true", "1", "yes", "on"].includes(urlParams().get(name));

/** The parameters that are sent to the server. */
export const query = () =>
  new URLSearchParams([...urlParams()].filter(([name]) => PARAMETERS.includes(name)));

/** The URL with some parameters changed. A list repeats one; an empty value removes it. */
export function changed(changes, from = urlParams()) {
  for (const [name, values] of Object.entries(changes)) {
    from.delete(name);
    for (const value of [values].flat().filter(Boolean)) from.append(name, value);
  }
  return `?${from}`;
}

export const linkTo = (metric) =>
  changed({ metric, theme: urlParams().get("theme") }, new URLSearchParams());

export const pair = (field, value) => `${field}:${value ?? ""}`;

/** Split by the first group field, and compare with a value that is named like a control. */
export function defaultView(definition, choices) {
  const [field] = definition.group_by;
  const values = choices.values[field] ?? [];
  const control =
    values.length > 1 && values.find((value) => /^(control|baseline|a)$/i.test(value));
  const comparison = control
    ? { baseline: pair(field, control), effect: "relative", cumulative: "true" }
    : {};
  return { stat: choices.default_stat, by: field, ...comparison };
}
