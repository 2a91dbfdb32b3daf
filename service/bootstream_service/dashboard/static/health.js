// Whether the numbers are current: the state in the header, the pipeline and its rejects.

import { el, facts, fill, find } from "./dom.js";
import { count, sentence } from "./format.js";
import { ago } from "./time.js";

// A choice that keeps the panel short. `bootstream status NAME` shows more.
const MAX_EXAMPLES = 4;
// "Catching up" needs both, so that the normal lag of a slow or a fast source does not trigger it.
const BEHIND_MESSAGES = 1000;
const BEHIND_SECONDS = 10;
const CONSUMER_TONES = { consuming: "good", waiting: "warn" };

/** `state` is a label, a tone and a message. `trouble` is why the page is not updated, if so. */
export function showState(state, trouble) {
  const [label, tone = "", message] = trouble ? [trouble.label, "bad", trouble.message] : state;
  const pill = find("#state");
  pill.className = `pill ${tone}`;
  fill(pill, label);
  fill(
    find("#trouble"),
    message && el(`p.notice.${tone}`, el("strong", `${label}. `), sentence(message)),
  );
  document.body.classList.toggle("offline", Boolean(trouble));
}

/** The state of a metric, as `showState` takes it. */
export function stateOf(status) {
  if (!status) return ["Connecting", ""];
  const waiting = status.consumers.find((consumer) => consumer.state === "waiting");
  if (waiting)
    return ["Waiting", "warn", `a consumer is waiting for an outage to end: ${waiting.detail}`];
  if (status.stale) {
    const source = status.definition.source;
    return [
      "Stale",
      "warn",
      `no consumer is reading the source "${source}", so new events are not being counted`,
    ];
  }
  if (!status.definition.source) return ["No live source", ""];
  const behind = status.lag > Math.max(BEHIND_MESSAGES, BEHIND_SECONDS * status.events_per_second);
  return behind ? ["Catching up", "warn"] : [`Live · ${rate(status)} events/s`, "good"];
}

/** The state of several metrics that share sources: the first that is not current, if any. */
export function stateOfAll(statuses) {
  return statuses.map(stateOf).find(([, tone]) => tone === "warn") ?? stateOf(statuses[0]);
}

const rate = ({ events_per_second: speed }) =>
  speed > 0 && speed < 10 ? speed.toFixed(1) : count(speed);

export function showPipeline(status) {
  const consumer = ({ consumer: name, state, lag }) =>
    el(
      `tr.${CONSUMER_TONES[state] ?? ""}`,
      el("td", el("span.dot"), name),
      el("td.number.muted", state, lag > 0 && `, ${count(lag)} behind`),
    );
  fill(
    find("#pipeline .body"),
    facts([
      ["Events a second", rate(status)],
      ["Lag, in messages", count(status.lag)],
      ["Newest event", ago(status.newest_event)],
      [status.definition.experiment ? "Events counted" : "Counted", count(status.counted)],
      ["Filtered out", count(status.filtered)],
      ...(status.definition.event_id ? [["Of those, duplicates", count(status.duplicates)]] : []),
      ["Rejected", count(status.rejected)],
    ]),
    el("table.consumers", el("tbody", status.consumers.map(consumer))),
  );
}

export function showRejects({ rejected, read, rejects, reject_examples: examples }) {
  const share = (100 * rejected) / read;
  fill(
    find("#rejects small"),
    rejected > 0 &&
      `${share < 0.01 ? "under 0.01" : +share.toFixed(2)}% of ${count(read)} events read`,
  );
  find("#rejects").hidden = !rejected;
  // The latest of each reason is always shown, so that a flood of one kind cannot hide the others.
  const firsts = examples.filter(
    (each, index) => examples.findIndex(({ reason }) => reason === each.reason) === index,
  );
  const chosen = [...new Set([...firsts, ...examples])].slice(
    0,
    Math.max(MAX_EXAMPLES, firsts.length),
  );
  const shown = examples.filter((each) => chosen.includes(each));
  const reasons = Object.entries(rejects).sort(([, one], [, other]) => other - one);
  const spaced = (reason) => reason.replaceAll("_", " ");
  const example = ({ position, field, reason, detail }) =>
    el(
      "tr",
      el("td", el("code", position)),
      el("td", el("code", field)),
      el("td", spaced(reason)),
      el("td.muted", detail),
    );
  fill(
    find("#rejects .body"),
    el(
      "p.reasons",
      reasons.map(([reason, events]) =>
        el("span.pill", spaced(reason), " ", el("strong", count(events))),
      ),
    ),
    el(
      "table.examples",
      el(
        "thead",
        el(
          "tr",
          ["Latest positions", "Field", "Reason", "Detail"].map((text) => el("th", text)),
        ),
      ),
      el("tbody", shown.map(example)),
    ),
  );
}
