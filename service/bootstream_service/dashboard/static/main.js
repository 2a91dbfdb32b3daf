// Follows the view that the URL names, and passes each event to the panels.

import { urlParams, changed, linkTo, defaultView, query } from "./url.js";
import { showHistograms, showSeries } from "./charts.js";
import { applyTheme, onSystemTheme, otherTheme } from "./colours.js";
import { follow, hasToken, saveToken, retry, HttpError, request } from "./connection.js";
import { listenToControls, showControls } from "./controls.js";
import { el, fill, find } from "./dom.js";
import { showComparisons, showGroups } from "./forest.js";
import { showTextbook, showTotal, showVerdicts } from "./headline.js";
import { showPipeline, showRejects, showState } from "./health.js";
import { showNotices } from "./warnings.js";

const ERROR_LABELS = { 404: "No such metric", 429: "Too many views", 503: "Store unavailable" };
const PROBLEMS = {
  unknown_metric: ERROR_LABELS[404],
  store_unavailable: ERROR_LABELS[503],
  refused: "Refused",
};
const SCREENS = ["#sign-in", "#no-metrics", "#board"];

/** The latest event of each name, for the current metric. */
let latest = {};
/** By the name of the event that failed. */
const problems = new Map();
let connection = new AbortController();

function open() {
  connection.abort();
  connection = new AbortController();
  const { signal } = connection;
  const name = urlParams().get("metric");
  if (latest.status?.name !== name) {
    latest = {};
    showScreen(null);
    find("#panels").hidden = true;
  }
  awaitView();
  applyTheme();
  showFrame();
  const path = `v1/metrics/${encodeURIComponent(name)}/live?${query()}`;
  retry(() => (name ? follow(path, receive, signal) : openFirstMetric(signal)), failed, signal);
}

/** Mark the panels as out of date until the next view arrives. */
function awaitView() {
  latest.view = null;
  problems.clear();
  document.body.classList.add("loading");
}

function go(url, { replace = false } = {}) {
  history[replace ? "replaceState" : "pushState"](null, "", url);
  open();
}

async function openFirstMetric(signal) {
  const [first] = await metricNames(signal);
  if (first) return go(changed({ metric: first }), { replace: true });
  throw new HttpError(204);
}

async function metricNames(signal) {
  const { metrics } = await (await request("v1/metrics", signal)).json();
  return metrics.map((metric) => metric.name);
}

function receive(event, data) {
  if (event === "problem") {
    problems.set(data.of, {
      label: PROBLEMS[data.code] ?? "Cannot be read",
      message: data.message,
    });
  } else {
    problems.delete(event);
    latest[event] = data;
  }
  const { status, choices } = latest;
  showState(status, problems.get("status") ?? problems.get("view"));
  if (!status || !choices) return;
  if (!query().size) return go(changed(defaultView(status.definition, choices)), { replace: true });
  showScreen("#board");
  showFrame();
  showPipeline(status);
  showRejects(status);
  showNotices(status, latest.view);
  if (event === "view" || isLoading()) showView();
}

const isLoading = () => document.body.classList.contains("loading");

/** Show the error. Returns whether a retry could succeed. */
function failed(error) {
  awaitView();
  if (!(error instanceof HttpError)) {
    showState(null, {
      label: "Disconnected",
      message: "the server does not respond, so these numbers are not current. Trying again",
    });
    return true;
  }
  if (error.status === 401) return askForToken();
  if (error.status === 204) {
    showScreen("#no-metrics");
    showState(null);
    fill(find("#state"), "No metrics");
    return true;
  }
  showState(null, { label: ERROR_LABELS[error.status] ?? "Refused", message: error.message });
  if (!latest.choices) metricNames(connection.signal).then(showMetrics, () => {});
  return error.status in ERROR_LABELS || error.status >= 500;
}

function askForToken() {
  showScreen("#sign-in");
  showState(null);
  fill(find("#state"), "Locked");
  fill(
    find("#sign-in-note"),
    hasToken()
      ? "The server did not accept that token."
      : "It stays in this tab, and is forgotten when the tab closes.",
  );
  find("#sign-in input").focus();
  return false;
}

function showScreen(shown) {
  for (const screen of SCREENS) find(screen).hidden = screen !== shown;
}

function showMetrics(names) {
  const current = (name) => (name === urlParams().get("metric") ? "page" : null);
  const focused = find("#metrics :focus")?.textContent;
  fill(
    find("#metrics"),
    names.map((name) => el("a", { href: linkTo(name), "aria-current": current(name) }, name)),
  );
  find("#metrics").children[names.indexOf(focused)]?.focus();
}

function showFrame() {
  const { status, choices } = latest;
  if (!status || !choices) return;
  const { description, entities } = status.definition;
  document.title = `${status.name} · Bootstream`;
  fill(find("#name"), status.name);
  fill(find("#about"), description || `Resampled by ${entities.join(" and ") || "event"}`);
  showMetrics(choices.metrics);
  showControls(status.definition, choices, latest.view);
}

function showView() {
  const { view, status } = latest;
  if (!view || !status) return;
  find("#panels").hidden = false;
  const comparing = Boolean(view.effect);
  document.body.classList.remove("loading");
  document.body.classList.toggle("comparing", comparing);
  for (const panel of ["#verdicts", "#comparisons"]) find(panel).hidden = !comparing;
  find("#effect_series").hidden = !comparing || "series" in view.refusals;
  for (const show of [
    showTotal,
    showTextbook,
    showVerdicts,
    showGroups,
    showComparisons,
    showHistograms,
  ]) {
    show(view, status.definition);
  }
  for (const panel of ["series", "effect_series"]) showSeries(panel, view, status.definition);
}

function repaint() {
  applyTheme();
  showFrame();
  showView();
}

listenToControls((changes) => go(changed(changes)));
onSystemTheme(repaint);
addEventListener("popstate", open);
// A browser allows six connections to a server, so a hidden tab closes its own.
addEventListener("visibilitychange", () => (document.hidden ? connection.abort() : open()));
find("#theme").addEventListener("click", () => {
  history.replaceState(null, "", changed({ theme: otherTheme() }));
  repaint();
});
for (const withLinks of ["#metrics", "#textbook"]) {
  find(withLinks).addEventListener("click", (event) => {
    if (!event.target.href || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    go(event.target.href);
  });
}
find("#sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  saveToken(event.target.elements.token.value.trim());
  event.target.reset();
  open();
});
// An idle metric sends nothing, and "3 s ago" would never change.
setInterval(() => latest.status && showPipeline(latest.status), 1000);
open();
