// Follows the stream of the screen that the URL names: the overview, the board of one metric, or
// the scorecard of one experiment.
//
// A screen gives its stream's `path`, is told to `open` and to `receive` each event, and has a
// `state` and the store's `contents` for the header. One that is about an `experiment` names it.
// `draw` shows what it has, and returns its element's selector once it can.

import { activeAlerts, pollAlerts } from "./alerts.js";
import { board } from "./board.js";
import { applyTheme, onSystemTheme, otherTheme } from "./colours.js";
import { follow, hasToken, saveToken, retry, HttpError, request } from "./connection.js";
import { listenToControls } from "./controls.js";
import { el, fill, find } from "./dom.js";
import { showState } from "./health.js";
import { listenToListing } from "./listing.js";
import { overview } from "./overview.js";
import { listenToScorecard, scorecard } from "./scorecard.js";
import { urlParams, changed, linkTo, switchTo } from "./url.js";

const ERROR_LABELS = { 404: "Not found", 429: "Too many views", 503: "Store unavailable" };
const PROBLEMS = {
  unknown_metric: ERROR_LABELS[404],
  store_unavailable: ERROR_LABELS[503],
  refused: "Refused",
};
const DISCONNECTED = {
  label: "Disconnected",
  message: "the server does not respond, so these numbers are not current. Trying again",
};
const SCREENS = ["#sign-in", "#no-metrics", "#overview", "#board", "#scorecard"];

let screen = overview;
let contents = null;
let scrolledTo = null;
let isLocked = false;
/** By the name of the event that failed, or "stream". */
const problems = new Map();
let connection = new AbortController();

function open() {
  connection.abort();
  connection = new AbortController();
  const { signal } = connection;
  screen = urlParams().get("metric") ? board : urlParams().get("experiment") ? scorecard : overview;
  isLocked = false;
  problems.clear();
  screen.open();
  draw();
  const path = screen.path();
  retry(() => follow(path, receive, signal), failed, signal);
  pollAlerts(draw, signal);
}

function go(url, replace = false) {
  history[replace ? "replaceState" : "pushState"](null, "", url);
  open();
}

let isDrawDue = false;

function receive(event, data) {
  if (problems.has("stream")) problems.clear();
  if (event === "problem") {
    const label = PROBLEMS[data.code] ?? "Cannot be read";
    problems.set(data.of, { label, message: data.message });
  } else {
    problems.delete(event);
    screen.receive(event, data);
  }
  const redirect = screen.redirect?.();
  if (redirect) return go(redirect, true);
  // Events come several at a time, and are drawn together.
  if (!isDrawDue) queueMicrotask(draw);
  isDrawDue = true;
}

function draw() {
  isDrawDue = false;
  applyTheme();
  const trouble = ["stream", "status", "view", "contents"]
    .map((of) => problems.get(of))
    .find(Boolean);
  showState(isLocked ? ["Locked"] : screen.state(), trouble);
  const shown = isLocked ? "#sign-in" : screen.draw();
  for (const each of SCREENS) find(each).hidden = each !== shown;
  contents = screen.contents() ?? contents;
  showLinks();
}

/** Show the error. Returns whether a retry could succeed. */
function failed(error) {
  problems.clear();
  if (screen !== overview) screen.open();
  if (error.status === 401) return askForToken();
  const isHttp = error instanceof HttpError;
  const label = ERROR_LABELS[error.status] ?? "Refused";
  problems.set("stream", isHttp ? { label, message: error.message } : DISCONNECTED);
  draw();
  if (isHttp && !contents) readContents(connection.signal).then(draw, () => {});
  return !isHttp || error.status in ERROR_LABELS || error.status >= 500;
}

async function readContents(signal) {
  const { metrics } = await (await request("v1/metrics", signal)).json();
  const experimentOf = (metric) => metric.definition?.experiment?.name;
  contents = {
    metrics: metrics.filter((metric) => !experimentOf(metric)).map((metric) => metric.name),
    experiments: [...new Set(metrics.map(experimentOf).filter(Boolean))],
  };
}

function askForToken() {
  isLocked = true;
  draw();
  fill(
    find("#sign-in-note"),
    hasToken()
      ? "The server did not accept that token."
      : "It stays in this tab, and is forgotten when the tab closes.",
  );
  find("#sign-in input").focus();
  return false;
}

function showLinks() {
  const metric = urlParams().get("metric");
  const experiment = screen.experiment?.();
  const link = (text, href, isCurrent, isFiring) =>
    el(isFiring ? "a.firing" : "a", { href, "aria-current": isCurrent ? "page" : null }, text);
  // The current metric's link starts afresh, which is also the way out of a refused view.
  const target = (name) =>
    metric && name !== metric ? switchTo(name, board.zone()) : linkTo({ metric: name });
  const firing = activeAlerts().filter(({ state }) => state === "firing");
  const { metrics = [], experiments = [] } = contents ?? {};
  const isFiring = (name) => firing.some((alert) => alert.metric === name);
  const hasFiringOutcome = (name) =>
    firing.some((alert) => alert.metric.startsWith(`${name}.`) && !metrics.includes(alert.metric));
  fill(
    find("#metrics"),
    link("Overview", linkTo({}), screen === overview),
    experiments.map((name) =>
      link(name, linkTo({ experiment: name }), name === experiment, hasFiringOutcome(name)),
    ),
    metrics.map((name) => link(name, target(name), name === metric, isFiring(name))),
  );
  const current = find("#metrics [aria-current]");
  if (current && current.textContent !== scrolledTo) {
    const [link, bar] = [current, find("#metrics")].map((each) => each.getBoundingClientRect());
    find("#metrics").scrollLeft +=
      Math.max(link.right - bar.right, 0) + Math.min(link.left - bar.left, 0);
    scrolledTo = current.textContent;
  }
  for (const home of [".brand", "#firing"]) find(home).href = linkTo({});
}

function followLink(event) {
  // A click anywhere in a row of a table is a click on its link.
  const link = event.target.closest("a") ?? event.target.closest(".forest tr")?.querySelector("a");
  if (!link?.href || event.ctrlKey || event.metaKey || event.shiftKey) return;
  if (!link.contains(event.target) && !getSelection().isCollapsed) return;
  event.preventDefault();
  const target = new URL(link.href).searchParams;
  const leaves = ["metric", "experiment"].some((key) => target.get(key) !== urlParams().get(key));
  const charts = "charts" in link.dataset;
  go(link.href);
  if (leaves) scrollTo(0, 0);
  else if (charts) find("#series").scrollIntoView({ block: "nearest" });
}

listenToControls((changes) => go(changed(changes)));
listenToListing((changes, replace) => go(changed(changes), replace));
listenToScorecard((changes) => go(changed(changes)));
onSystemTheme(draw);
find("#plotly").addEventListener("load", draw);
addEventListener("click", followLink);
addEventListener("popstate", open);
// A browser allows six connections to a server, so a hidden tab closes its own.
addEventListener("visibilitychange", () => (document.hidden ? connection.abort() : open()));
find("#theme").addEventListener("click", () => {
  history.replaceState(null, "", changed({ theme: otherTheme() }));
  draw();
});
find("#sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  saveToken(event.target.elements.token.value.trim());
  event.target.reset();
  open();
});
// An idle metric sends nothing, and "3 s ago" would never change.
setInterval(draw, 1000);
open();
