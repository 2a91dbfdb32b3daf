// The screen of one experiment: its arms, and every outcome against the baseline.

import { showAlerts } from "./alerts.js";
import { EFFECTS } from "./comparison.js";
import { LEVELS } from "./controls.js";
import { choose, el, empty, facts, fill, find } from "./dom.js";
import { count, entitiesName, pValue, valueName } from "./format.js";
import { stateOfAll } from "./health.js";
import { outcomeTables } from "./outcomes.js";
import { scorecardQuery, urlParams } from "./url.js";
import { isInformation, notice } from "./warnings.js";

const form = find("#scorecard-controls");
const fields = form.elements;

/** The latest event of each name, for the current experiment. */
let latest = {};

/** `main.js` says what a screen does. */
export const scorecard = {
  path: () =>
    `v1/experiments/${encodeURIComponent(urlParams().get("experiment"))}/live?${scorecardQuery()}`,
  contents: () => latest.contents,
  experiment: () => urlParams().get("experiment"),
  state: () => stateOfAll(latest.status?.outcomes ?? []),

  open() {
    if (latest.status?.name !== urlParams().get("experiment")) {
      latest = {};
      find("#results").hidden = true;
    }
    // The results are out of date until the next view arrives.
    latest.view = null;
    document.body.classList.add("loading");
  },

  receive(event, data) {
    latest[event] = data;
  },

  draw() {
    const { status, view } = latest;
    if (!status) return null;
    const { name, outcomes } = status;
    document.title = `${name} · Bootstream`;
    fill(find("#scorecard h1"), name);
    fill(find("#scorecard .heading p"), outcomes[0].definition.experiment.description);
    showControls(outcomes);
    const definitions = new Map(outcomes.map((each) => [each.name, each.definition]));
    showAlerts("#scorecard", [...definitions.keys()], (metric) => definitions.get(metric));
    if (view) showResults(view);
    return "#scorecard";
  },
};

/** `go` takes changes to the URL's parameters. */
export function listenToScorecard(go) {
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("change", ({ target }) => {
    if (!target.reportValidity()) return;
    const { name, value, checked } = target;
    // A size in percent means something else as a difference.
    if (name === "effect") return go({ effect: value, effect_size: "" });
    if (name === "effect_size") return go({ [name]: +value > 0 && rescaled(value, 1 / scale()) });
    go({ [name]: name === "adjust" ? String(checked) : value });
  });
}

/** A relative effect is typed in percent, and is a fraction in the URL, as in the API. */
const scale = () => (scorecardQuery().get("effect") === "relative" ? 100 : 1);
const rescaled = (text, factor) => String(+(text * factor).toPrecision(12));

function showControls(outcomes) {
  const asked = scorecardQuery();
  choose(fields.effect, EFFECTS, asked.get("effect"));
  choose(fields.level, LEVELS, asked.get("level") ?? "0.95");
  fields.adjust.checked = asked.get("adjust") === "true";
  const canAdjust = outcomes.some(({ definition }) => definition.covariates.length);
  fields.adjust.closest("label").hidden = !canAdjust;
  fill(find("#size-unit"), scale() === 100 ? "%" : "in each outcome's units");
  const size = asked.get("effect_size");
  if (document.activeElement !== fields.effect_size) {
    fields.effect_size.value = size > 0 ? rescaled(size, scale()) : "";
  }
}

function showResults(view) {
  const { scorecard: answer, outcomes } = view;
  document.body.classList.remove("loading");
  find("#results").hidden = false;
  // Each outcome gives its share of open windows, and the footnote says what that means.
  const warnings = answer.warnings.filter((warning) => !isInformation(warning));
  fill(find("#scorecard .notices"), answer.arms.length > 0 && warnings.map(notice));
  showArms(answer, outcomes);
  fill(find("#outcomes"), answer.results.length ? outcomeTables(view) : empty(whyNoRows(answer)));
  find("#scorecard .footnote").hidden = !answer.results.length;
}

export const exposed = ({ arms }) => arms.reduce((sum, arm) => sum + arm.entities, 0);

export const whyNoRows = (answer) =>
  exposed(answer) ? "There is no arm to compare with the baseline yet." : "No exposures yet.";

function showArms(answer, outcomes) {
  const [{ definition }] = outcomes;
  const total = exposed(answer);
  find("#arms").hidden = !total;
  const [baseline] = Object.values(answer.results[0]?.baseline ?? {});
  const share = (n) => el("small", ` ${((100 * n) / total).toFixed(1)}%`);
  // The outcomes are read at different moments, so their counts may differ a little.
  const shared = Math.max(...outcomes.map((each) => each.shared_entities ?? 0));
  fill(find("#arms h2"), `${entitiesName(definition)} in each arm`);
  fill(
    find("#arms .body"),
    facts(
      answer.arms.map(({ variant, entities }) => [
        [valueName(variant || null), variant === baseline && " (baseline)"],
        [count(entities), share(entities)],
      ]),
    ),
    facts([
      ["Sample ratio", sampleRatio(answer, definition.experiment)],
      ["Left out, seen in two variants", count(shared)],
    ]),
  );
}

function sampleRatio({ sample_ratio_p_value: p, warnings }, { split }) {
  if (p == null) {
    return ["Not checked ", el("small", split.length ? "needs two arms" : "no split is set")];
  }
  const fails = warnings.some(({ code }) => code === "sample_ratio");
  return [
    el(`span.toned.${fails ? "bad" : "good"}`, fails ? "Not as planned" : "As planned"),
    el("small", ` p ${p < 0.001 ? "" : "= "}${pValue(p)}`),
  ];
}
