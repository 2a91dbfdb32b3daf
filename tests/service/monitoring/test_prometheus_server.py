"""The files in `deploy/`, under a real Prometheus."""

import json
import re
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path
from string import Template

import httpx
import pytest
import yaml

from tests.support.live_metrics import AWKWARD_GROUPS, commit_events, mean_amount, orders
from tests.support.programs import require_program
from tests.support.service import http_client
from tests.support.waiting import free_port, wait_for

DEPLOY = Path(__file__).parents[3] / "deploy"


def promtool(*arguments):
    command = [require_program("promtool"), *arguments]
    done = subprocess.run(command, cwd=DEPLOY / "prometheus", capture_output=True)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()


@contextmanager
def prometheus_scraping(folder, guarded, unguarded):
    """The shipped settings, aimed at two local services. Yields a function that runs PromQL."""
    settings = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    settings["global"] = {"scrape_interval": "2s", "evaluation_interval": "1s"}
    (job,) = (job for job in settings["scrape_configs"] if job["job_name"] == "bootstream")
    job["authorization"]["credentials_file"] = "token"
    job["static_configs"] = [{"targets": [guarded]}]
    tokenless = {"job_name": "tokenless", "static_configs": [{"targets": [guarded, unguarded]}]}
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

            def query(promql):
                response = client.get("/api/v1/query", params={"query": promql})
                rows = response.raise_for_status().json()["data"]["result"]
                return [(row["metric"], float(row["value"][1])) for row in rows]

            wait_for(ready, "Prometheus to start")
            yield query
    finally:
        process.kill()
        process.wait()


def grafana_queries(**variables):
    dashboard = json.loads((DEPLOY / "grafana/dashboards/bootstream.json").read_text())
    selectors = [
        re.fullmatch(r"label_values\((.*), \w+\)", variable["query"])[1]
        for variable in dashboard["templating"]["list"]
        if variable["type"] == "query"
    ]
    panels = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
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
