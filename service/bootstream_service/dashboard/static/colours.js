// Light or dark, and the colour that a group has in every panel.

import { urlParams } from "./url.js";

const dark = matchMedia("(prefers-color-scheme: dark)");
const root = document.documentElement;

/** The URL's `theme`, or else the system's. */
export function applyTheme() {
  const asked = urlParams().get("theme");
  root.dataset.theme = ["light", "dark"].includes(asked) ? asked : dark.matches ? "dark" : "light";
}

export const otherTheme = () => (root.dataset.theme === "dark" ? "light" : "dark");
export const onSystemTheme = (listener) => dark.addEventListener("change", listener);
export const cssValue = (variable) => getComputedStyle(root).getPropertyValue(variable).trim();

export const isSameGroup = (one, other) => JSON.stringify(one) === JSON.stringify(other);

/** The CSS variable of a group's colour. Groups that are not charted are grey. */
export function colourOf(group, view) {
  const index = view.charted.findIndex((each) => isSameGroup(each, group));
  return index < 0 ? "--muted" : `--group-${index}`;
}

export const groupStyle = (group, view) => ({ style: `--tone: var(${colourOf(group, view)})` });

/** The class of a change: "good" or "bad" by the metric's `better`, and neutral without one. */
export function toneOf(outcome, better) {
  if (outcome !== "higher" && outcome !== "lower") return "";
  return better ? (outcome === better ? "good" : "bad") : "accent";
}
