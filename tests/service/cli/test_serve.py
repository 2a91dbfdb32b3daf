import json
import os
import signal
import socket

import pytest

from tests.support.service import descendants, is_running
from tests.support.shop import ORDERS, SETTINGS, events_read, fill
from tests.support.waiting import wait_for

EVENTS = "/v1/sources/shop/events"


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "bootstream.toml"
    path.write_text(SETTINGS)
    return path


def test_a_signal_leaves_no_child_process_and_the_next_run_resumes(config, start, cli):
    first = start("run", "--port", 0, "--log-format", "json")
    fill(first.http)
    assert json.loads(cli("estimate", "revenue", "--json").stdout)["results"][0]["n"] == len(ORDERS)
    children = descendants(first.pid)
    with first.http.stream("GET", "/v1/metrics/revenue/live"):
        first.http.post(EVENTS, json=ORDERS).raise_for_status()
        assert first.stop(signal.SIGINT) == 0
    assert children
    assert not any(map(is_running, children))
    assert {json.loads(line)["level"] for line in first.output.splitlines()} == {"info"}

    second = start("run", "--port", 0)
    wait_for(lambda: events_read(second.http) == 2 * len(ORDERS) + 1)
    children = descendants(second.pid)
    assert second.stop(signal.SIGTERM) == 0
    assert not any(map(is_running, children))


def test_workers_report_as_one_and_stop_together_when_one_dies(config, redis_url, start, serve):
    config.write_text(f'redis = "{redis_url}"\n{SETTINGS}')
    parent = start("consume", "--workers", 2, "--port", 0)
    fill(serve(SETTINGS))
    wait_for(lambda: parent.http.get("/readyz").is_success)
    total = f'events_read_total{{source="shop"}} {len(ORDERS) + 1}.0'
    wait_for(lambda: total in parent.http.get("/metrics").text)
    assert parent.http.get("/v1/metrics").status_code == 404

    one, other = descendants(parent.pid)
    os.kill(one, signal.SIGKILL)
    assert parent.popen.wait(90) == 1
    assert f"worker {one} was killed" in parent.output
    assert not is_running(other)


@pytest.mark.parametrize(("number", "code"), [(signal.SIGTERM, 0), (signal.SIGKILL, -9)])
def test_workers_end_with_their_parent(config, start, number, code):
    parent = start("consume", "--workers", 2, "--port", 0)
    wait_for(lambda: parent.http.get("/readyz").is_success)
    children = descendants(parent.pid)
    assert len(children) == 4  # two workers, the embedded server and its supervisor
    assert parent.stop(number) == code
    wait_for(lambda: not any(map(is_running, children)))


def test_a_busy_port_is_a_failure_that_names_the_flag(config, cli):
    with socket.create_server(("127.0.0.1", 0)) as other:
        done = cli("serve", "--port", other.getsockname()[1])
    assert done.returncode == 1
    assert "another program has that port; choose another with --port" in done.stderr


def test_a_changed_definition_prevents_startup(config, cli, serve, redis_url):
    serve(SETTINGS)
    config.write_text(f'redis = "{redis_url}"\n{SETTINGS}seed = 1')
    done = cli("run", "--port", 0)
    assert done.returncode == 1
    assert "seed" in done.stderr
    assert "drop" in done.stderr


@pytest.mark.parametrize("command", ["run", "serve"])
def test_a_read_token_alone_does_not_leave_writing_open(config, cli, command):
    config.write_text(f'{SETTINGS}[http]\nread_token = "reader"')
    done = cli(command, "--port", 0)
    assert done.returncode == 2
    assert "write_token" in done.stderr


def test_a_conflict_ends_the_process_only_if_no_metric_is_left(config, redis_url, start, cli):
    other = '[metrics.visits]\nsource = "shop"\n'
    config.write_text(f'redis = "{redis_url}"\n{SETTINGS}')
    (config.parent / "none.csv").write_text(",".join(ORDERS[0]) + "\n")
    cli("load", "none.csv", "--metric", "revenue")
    changed = f'redis = "{redis_url}"\n{SETTINGS}filter = {{ amount = {{ min = 0 }} }}\n'
    config.write_text(changed)
    alone = cli("run", "--port", 0)
    assert (alone.returncode, "--allow-filter-change" in alone.stderr) == (1, True)

    config.write_text(changed + other)
    running = start("run", "--port", 0)
    running.http.post(EVENTS, json=ORDERS).raise_for_status()
    wait_for(lambda: running.http.get("/v1/metrics/visits").json()["counted"] == len(ORDERS))
    wait_for(lambda: 'metric "revenue"' in running.http.get("/readyz").json()["detail"])
    wait_for(lambda: "its definition conflicts" in cli("status").stdout)
    running.stop()

    allowed = start("run", "--port", 0, "--allow-filter-change")
    wait_for(lambda: events_read(allowed.http) == len(ORDERS))
    wait_for(lambda: allowed.http.get("/readyz").is_success)
