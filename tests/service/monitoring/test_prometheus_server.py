"""The files in `deploy/`, under a real Prometheus."""

import json
import re
import shutil
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path
from string import Template

import httpx
import pytest
import yaml

from tests.support.live_metrics import AWKWARD_GROUPS, commit_events, mean_amount, orders
from tests.support.programs import require_program
from tests.support.service import http_client, served
from tests.support.waiting import free_port, wait_for

DEPLOY = Path(__file__).parents[3] / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/bootstream.json").read_text())


def promtool(*arguments):
    command = [require_program("promtool"), *arguments]
    done = subprocess.run(command, cwd=DEPLOY / "prometheus", capture_output=True)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()


@contextmanager
def prometheus_scraping(folder, guarded, *unguarded):
    """The shipped settings, aimed at local services. Yields a function that runs PromQL.

    With `since` it runs a range query, and gives the last value of each series.
    """
    settings = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    settings["global"] = {"scrape_interval": "2s", "evaluation_interval": "1s"}
    (job,) = (job for job in settings["scrape_configs"] if job["job_name"] == "bootstream")
    job["authorization"]["credentials_file"] = "token"
    job["static_configs"] = [{"targets": [guarded]}]
    tokenless = {"job_name": "tokenless", "static_configs": [{"targets": [guarded, *unguarded]}]}
    settings["scrape_configs"] = [job, tokenless]
    (folder / "token").write_text("open-sesame")
    (folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
    shutil.copy(DEPLOY / "prometheus/alerts.yml", folder)
    address = f"127.0.0.1:{free_port()}"
    files = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    command = [require_program("prometheus"), f"--web.listen-address={address}", *files]
    process = subprocess.Popen(command, cwd=folder)
    try:
        with http_client(f"http://{address}") as client:

            def ready():
                assert process.poll() is None, "Prometheus exited"
                try:
                    return client.get("/-/ready").is_success
                except httpx.TransportError:
                    return False

            def query(promql, since=None):
                route, span = "query", {}
                if since is not None:
                    route, span = "query_range", {"start": since, "end": time.time(), "step": 0.5}
                response = client.get(f"/api/v1/{route}", params={"query": promql} | span)
                rows = response.raise_for_status().json()["data"]["result"]
                points = [row.get("value") or row["values"][-1] for row in rows]
                return [(row["metric"], float(p[1])) for row, p in zip(rows, points, strict=True)]

            wait_for(ready, "Prometheus to start")
            yield query
    finally:
        process.kill()
        process.wait()


def grafana_queries(**variables):
    selectors = [
        re.fullmatch(r"label_values\((.*), \w+\)", variable["query"])[1]
        for variable in DASHBOARD["templating"]["list"]
        if variable["type"] == "query"
    ]
    panels = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
    return [Template(query).substitute(variables) for query in selectors + panels]


def test_promtool_accepts_the_settings_and_the_rules_pass_their_tests():
    promtool("check", "config", "--syntax-only", "prometheus.yml")
    promtool("test", "rules", "alerts.test.yml")


def test_prometheus_scrapes_with_a_token_and_feeds_the_alerts_and_grafana(store, serve, tmp_path):
    events = orders(dict.fromkeys(AWKWARD_GROUPS, 0) | {"cheap": -40}, users=40)
    bad = [events[0] | {"amount": None}]
    writer = commit_events(store, "revenue", events + bad, group_by=["variant"], replicates=50)
    guarded, unguarded = (
        serve(settings).base_url.netloc.decode()
        for settings in ('[http]\nread_token = "open-sesame"', "")
    )
    with prometheus_scraping(tmp_path, guarded, unguarded) as query:
        expected = {("bootstream", guarded, 1), ("tokenless", unguarded, 1)}
        expected.add(("tokenless", guarded, 0))
        wait_for(lambda: {(of["job"], of["instance"], up) for of, up in query("up")} == expected)

        selector = 'bootstream_estimate{job="bootstream", window="all", by="variant"}'
        means = {of["group_variant"]: mean for of, mean in wait_for(lambda: query(selector))}
        names = [*AWKWARD_GROUPS, "cheap"]
        assert means == pytest.approx({name: mean_amount(events, variant=name) for name in names})

        alerts = wait_for(lambda: query('ALERTS{alertname="RevenueBelowFloor"}'), "the alert")
        assert {of["group"] for of, _ in alerts} == {"cheap"}

        chosen = {"metric": "revenue", "stat": "mean", "window": "1h", "by": "variant"}
        for promql in grafana_queries(**chosen, group="cheap", __rate_interval="1m"):
            writer.heartbeat("one", "consuming", "", 5, 0.0)
            wait_for(lambda promql=promql: query(promql), promql)


def test_no_panel_without_a_time_axis_shows_a_value_once_the_service_is_dead(store, tmp_path):
    commit_events(store, "revenue", orders({"A": 0}, users=40), replicates=50)
    chosen = {"metric": "revenue", "stat": "mean", "window": "all"}
    tiles = [panel for panel in DASHBOARD["panels"] if panel["type"] != "timeseries"]
    targets = {Template(t["expr"]).substitute(chosen): t for tile in tiles for t in tile["targets"]}
    port, began = free_port(), time.time()
    with prometheus_scraping(tmp_path, f"127.0.0.1:{port}") as query:

        def is_shown(promql):
            """Grafana runs a range query unless `instant` is set, and both if `range` is too."""
            instant = targets[promql].get("instant", False)
            ranged = targets[promql].get("range", False) or not instant
            return bool((instant and query(promql)) or (ranged and query(promql, since=began)))

        with served(store, port=port):
            wait_for(lambda: all(query(promql, since=began) for promql in targets), "the samples")
            wait_for(lambda: all(map(is_shown, targets)), "a value in each tile")
        wait_for(lambda: query("max(up) == 0"), "the scrapes to fail")

        assert len(targets) >= 5
        assert [promql for promql in targets if is_shown(promql)] == []
        assert all(query(promql, since=began) for promql in targets)


def test_a_tile_with_no_value_says_so_and_is_not_green():
    tiles = [panel for panel in DASHBOARD["panels"] if panel["type"] == "stat"]
    assert {tile["fieldConfig"]["defaults"].get("noValue") for tile in tiles} == {"no data"}
    coloured = [tile for tile in tiles if tile["options"].get("colorMode") != "none"]
    # Grafana's default colour is green.
    assert {tile["fieldConfig"]["defaults"]["color"]["fixedColor"] for tile in coloured} == {"red"}
