// The search box, the order and the pages of the tables of groups.

import { choose, fill, find } from "./dom.js";
import { count, entityPlural } from "./format.js";
import { urlParams } from "./url.js";

const TYPING_PAUSE_MS = 250; // A choice: each search opens a stream, so not one for every key.
const MIN_SEARCHED = 7; // With fewer groups than this, all are in sight and in the charts.

const form = find("#listing");
const fields = form.elements;

/** `go` takes changes to the URL's parameters, and whether they replace the history's entry. */
export function listenToListing(go) {
  let typing;
  const turnTo = (page) => go({ page: page > 1 && String(Math.floor(page)) });
  form.addEventListener("submit", (event) => event.preventDefault());
  fields.search.addEventListener("input", () => {
    clearTimeout(typing);
    const changes = { search: fields.search.value.trim(), page: "", chart: "" };
    typing = setTimeout(() => go(changes, urlParams().has("search")), TYPING_PAUSE_MS);
  });
  fields.sort.addEventListener("change", () => go({ sort: fields.sort.value, page: "" }));
  fields.page.addEventListener("change", () => turnTo(+fields.page.value));
  fields.previous.addEventListener("click", () => turnTo(--fields.page.value));
  fields.next.addEventListener("click", () => turnTo(++fields.page.value));
}

export function showListing(view, definition) {
  const url = urlParams();
  const { page, pages, matches, sort } = view.listing;
  form.hidden = view.group_count < MIN_SEARCHED && pages < 2 && !url.has("search");
  if (document.activeElement !== fields.search) fields.search.value = url.get("search") ?? "";
  if (document.activeElement !== fields.page) fields.page.value = page;
  const [highest, lowest] = {
    lower: ["Worst first", "Best first"],
    higher: ["Best first", "Worst first"],
  }[view.better] ?? ["Highest first", "Lowest first"];
  const orders = [
    ["-low", highest],
    ["high", lowest],
    ...(view.effect ? [["p_value", "Clearest change first"]] : []),
    ["-n", `Most ${definition.experiment ? entityPlural(definition) : "events"} first`],
    ["group", "By name"],
  ];
  const byDefault = pages > 1 ? "Largest, by name" : "By name";
  choose(fields.sort, orders, sort ?? (pages > 1 ? "" : "group"), sort ?? byDefault);
  const all = `${count(view.group_count)} groups`;
  fill(find("#matches"), url.has("search") ? `${count(matches)} of ${all}` : all);
  fill(find("#pages"), `of ${count(pages)}`);
  find("#pager").hidden = pages < 2;
  fields.page.max = pages;
  fields.previous.disabled = page <= 1;
  fields.next.disabled = page >= pages;
}
