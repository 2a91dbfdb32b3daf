// The screen of one metric. It passes each event of the metric's stream to the panels.

import { showAlerts } from "./alerts.js";
import { showHistograms, showSeries } from "./charts.js";
import { showControls } from "./controls.js";
import { fill, find } from "./dom.js";
import { showComparisons, showGroups } from "./forest.js";
import { showTotal } from "./headline.js";
import { showPipeline, showRejects, stateOf } from "./health.js";
import { showListing } from "./listing.js";
import { recipe } from "./outcomes.js";
import { showTextbook } from "./textbook.js";
import { zoneOf } from "./time.js";
import {
  urlParams,
  changed,
  defaultView,
  isPerEntity,
  linkTo,
  needsDefaults,
  query,
} from "./url.js";
import { showVerdicts } from "./verdicts.js";
import { showNotices } from "./warnings.js";

const PANELS = [showTotal, showTextbook, showVerdicts, showListing, showGroups, showComparisons];

/** The latest event of each name, for the current metric. */
let latest = {};
/** The view that the panels show, and the theme that they show it in. */
let drawn = {};

/** `main.js` says what a screen does. */
export const board = {
  path: () => `v1/metrics/${encodeURIComponent(urlParams().get("metric"))}/live?${query()}`,
  contents: () => latest.choices,
  experiment: () => latest.status?.definition.experiment?.name,
  zone: () => zoneOf(latest.status?.definition ?? {}),
  state: () => stateOf(latest.status),

  open() {
    if (latest.status?.name !== urlParams().get("metric")) {
      latest = {};
      find("#panels").hidden = true;
    }
    // The panels are out of date until the next view arrives.
    latest.view = null;
    document.body.classList.add("loading");
  },

  receive(event, data) {
    latest[event] = data;
  },

  redirect() {
    const { status, choices } = latest;
    return status && choices && needsDefaults() && changed(defaultView(status.definition, choices));
  },

  draw() {
    const { status, choices, view } = latest;
    if (!status || !choices) return null;
    const { definition } = status;
    document.title = `${status.name} · Bootstream`;
    fill(find("#name"), status.name);
    fill(find("#about"), definition.description || about(definition));
    showWayBack(definition);
    showControls(definition, choices, view);
    showAlerts("#board", [status.name], () => definition);
    showPipeline(status);
    showRejects(status);
    showNotices(status, view);
    const { theme } = document.documentElement.dataset;
    // Plotly is large, so the page does not wait for it to load. The overview does not need it.
    if (view && window.Plotly && (view !== drawn.view || theme !== drawn.theme)) {
      find("#board").hidden = false; // A chart takes its size from the page.
      drawn = { view, theme };
      showView(view, definition);
    }
    return "#board";
  },
};

const about = (definition) =>
  definition.experiment
    ? recipe(definition)
    : `Resampled by ${definition.entities.join(" and ") || "event"}`;

function showWayBack({ experiment }) {
  const link = find("#to-scorecard");
  link.hidden = !experiment;
  if (!experiment) return;
  link.href = linkTo({ experiment: experiment.name });
  fill(link, `Scorecard of ${experiment.name}`);
}

function showView(view, definition) {
  const comparing = Boolean(view.effect);
  const hasSeries = !isPerEntity(view.stat);
  const visible = {
    panels: true,
    verdicts: comparing,
    comparisons: comparing,
    // A comparison of windows has each group's own values in its table.
    groups: !view.compares_windows,
    series: hasSeries,
    effect_series: hasSeries && view.has_effect_series,
  };
  for (const [panel, shown] of Object.entries(visible)) find(`#${panel}`).hidden = !shown;
  document.body.classList.remove("loading");
  for (const show of PANELS) show(view, definition);
  showHistograms(view, definition);
  for (const panel of ["series", "effect_series"].filter((each) => visible[each])) {
    showSeries(panel, view, definition);
  }
}
