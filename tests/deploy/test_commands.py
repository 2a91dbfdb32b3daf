"""The containers' commands, settings and probes, run as plain processes on loopback."""

import json
import os
import subprocess
import sys
import tomllib

import pytest

from tests.support.deployment import (
    DEPLOY,
    SECRETS,
    dockerfile,
    in_compose,
    in_kubernetes,
    instructions,
)
from tests.support.programs import require_program
from tests.support.redis import RedisServer
from tests.support.service import Process, http_client, run_command
from tests.support.waiting import wait_for

EVENTS = [
    {"user_id": n % 50, "product_id": n % 7, "variant": "AB"[n % 2], "amount": n, "load_ms": n % 9}
    for n in range(200)
]


def here(text):
    return text.replace("/etc/bootstream", str(DEPLOY))


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """The image's environment, once the Dockerfile's last step has warmed the kernel cache."""
    variables = {name: here(value) for name, value in dockerfile().envs.items() if name != "PATH"}
    variables["NUMBA_CACHE_DIR"] = str(tmp_path_factory.mktemp("kernels"))
    _, *arguments = instructions("RUN")[-1]
    subprocess.run([sys.executable, *map(here, arguments)], env=os.environ | variables, check=True)
    return variables


@pytest.fixture(scope="module")
def shop(broker):
    topic = tomllib.loads((DEPLOY / "bootstream.toml").read_text())["sources"]["shop"]["topic"]
    broker.produce(broker.create_topic(name=topic), EVENTS)
    return broker


def passes(probe, container, port):
    if isinstance(probe, str):
        with http_client(f"http://127.0.0.1:{port}") as client:
            return client.get(probe).is_success
    program, *arguments = (p.replace("6379", "8000").replace("8000", str(port)) for p in probe)
    program = sys.executable if program == "python" else require_program(program)
    environment = os.environ | container.environment
    return subprocess.run([program, *arguments], env=environment).returncode == 0


def test_compose_and_kubernetes_start_the_same_processes():
    for name in ("redis", "api", "consumer"):
        compose, kubernetes = in_compose(name), in_kubernetes(name)
        assert compose.arguments == kubernetes.arguments
        assert compose.environment.items() <= kubernetes.environment.items()


def test_the_stack_counts_events_and_its_probes_tell_the_truth(image, shop, tmp_path):
    program, *options = in_compose("redis").arguments
    assert (program, *instructions("ENTRYPOINT")) == ("redis-server", ["bootstream"])

    def environment(name):
        given = in_compose(name).environment
        url = given["REDIS_URL"].replace("@redis:6379/", f"@127.0.0.1:{redis.port}/")
        assert (url != given["REDIS_URL"], "KAFKA_SERVER" in given) == (True, True)
        return image | given | {"REDIS_URL": url, "KAFKA_SERVER": shop.address}

    def started(name):
        arguments = [*in_compose(name).arguments, "--host", "127.0.0.1", "--port", 0]
        return Process(*arguments, cwd=tmp_path, env=environment(name))

    def verdicts(name, port):
        containers = in_compose(name), in_kubernetes(name)
        return [passes(probe, each, port) for each in containers for probe in each.probes]

    with (
        RedisServer(tmp_path / "data", *options, flavour="redis") as redis,
        started("api") as api,
        started("consumer") as consumer,
        http_client(api.url, SECRETS["READ_TOKEN"]) as reader,
    ):
        checked = run_command("check", cwd=tmp_path, env=environment("consumer"))
        assert checked.returncode == 0, checked.stdout
        assert "note:" not in checked.stdout, "the metrics must fit the store's memory"
        assert "no append-only file" not in checked.stdout

        for name in ("revenue", "time_to_load"):
            route = f"/v1/metrics/{name}"
            wait_for(lambda route=route: reader.get(route).json().get("counted") == len(EVENTS))
        (row,) = reader.get("/v1/metrics/revenue/estimate").json()["results"]
        assert row["estimate"] == sum(event["amount"] for event in EVENTS) / len(EVENTS)
        assert 'metric="time_to_load",stat="p95"' in reader.get("/metrics").text
        assert api.http.get("/metrics").status_code == 401

        ports = {"api": api.http.base_url.port, "consumer": consumer.http.base_url.port}
        for name, port in (ports | {"redis": redis.port}).items():
            assert set(verdicts(name, port)) == {True}
        redis.kill()
        assert verdicts("redis", redis.port) == [False, False]
        # Not ready, but alive: a restart would not bring Redis back.
        assert verdicts("api", ports["api"]) == [False, True, True, False]

        redis.start()
        wait_for(lambda: reader.get("/v1/metrics/revenue").is_success)
        assert (api.stop(), consumer.stop()) == (0, 0)
        for process in (api, consumer):
            logs = [json.loads(line)["message"] for line in process.output.splitlines()]
            assert not any("Compiling" in message for message in logs)
            assert not any(secret in process.output for secret in SECRETS.values())
