// Follows the stream of the screen that the URL names: the overview, or the board of one metric.
//
// A screen gives its stream's `path`, is told to `open` and to `receive` each event, and has a
// `state` for the header. `draw` shows what it has, and returns its element's selector once it can.

import { activeAlerts, pollAlerts } from "./alerts.js";
import { board } from "./board.js";
import { applyTheme, onSystemTheme, otherTheme } from "./colours.js";
import { follow, hasToken, saveToken, retry, HttpError, request } from "./connection.js";
import { listenToControls } from "./controls.js";
import { el, fill, find } from "./dom.js";
import { showState } from "./health.js";
import { listenToListing } from "./listing.js";
import { overview } from "./overview.js";
import { urlParams, changed, linkTo, switchTo } from "./url.js";

const ERROR_LABELS = { 404: "No such metric", 429: "Too many views", 503: "Store unavailable" };
const PROBLEMS = {
  unknown_metric: ERROR_LABELS[404],
  store_unavailable: ERROR_LABELS[503],
  refused: "Refused",
};
const DISCONNECTED = {
  label: "Disconnected",
  message: "the server does not respond, so these numbers are not current. Trying again",
};
const SCREENS = ["#sign-in", "#no-metrics", "#overview", "#board"];

let screen = overview;
let names = [];
let scrolledTo = null;
let isLocked = false;
/** By the name of the event that failed, or "stream". */
const problems = new Map();
let connection = new AbortController();

function open() {
  connection.abort();
  connection = new AbortController();
  const { signal } = connection;
  screen = urlParams().get("metric") ? board : overview;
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
  const trouble = ["stream", "status", "view", "metrics"]
    .map((of) => problems.get(of))
    .find(Boolean);
  showState(isLocked ? ["Locked"] : screen.state(), trouble);
  const shown = isLocked ? "#sign-in" : screen.draw();
  for (const each of SCREENS) find(each).hidden = each !== shown;
  names = screen.names() ?? names;
  showLinks();
}

/** Show the error. Returns whether a retry could succeed. */
function failed(error) {
  problems.clear();
  if (screen === board) board.open();
  if (error.status === 401) return askForToken();
  const isHttp = error instanceof HttpError;
  const label = ERROR_LABELS[error.status] ?? "Refused";
  problems.set("stream", isHttp ? { label, message: error.message } : DISCONNECTED);
  draw();
  if (isHttp && !names.length) readNames(connection.signal).then(draw, () => {});
  return !isHttp || error.status in ERROR_LABELS || error.status >= 500;
}

async function readNames(signal) {
  const { metrics } = await (await request("v1/metrics", signal)).json();
  names = metrics.map((metric) => metric.name);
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
  const link = (text, href, isCurrent, isFiring) =>
    el(isFiring ? "a.firing" : "a", { href, "aria-current": isCurrent ? "page" : null }, text);
  // The current metric's link starts afresh, which is also the way out of a refused view.
  const target = (name) =>
    metric && name !== metric ? switchTo(name, screen.zone()) : linkTo({ metric: name });
  const isFiring = (name) => activeAlerts(name)[0]?.state === "firing";
  fill(
    find("#metrics"),
    link("Overview", linkTo({}), !metric),
    names.map((name) => link(name, target(name), name === metric, isFiring(name))),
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
  const leaves = new URL(link.href).searchParams.get("metric") !== urlParams().get("metric");
  const charts = "charts" in link.dataset;
  go(link.href);
  if (leaves) scrollTo(0, 0);
  else if (charts) find("#series").scrollIntoView({ block: "nearest" });
}

listenToControls((changes) => go(changed(changes)));
listenToListing((changes, replace) => go(changed(changes), replace));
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
