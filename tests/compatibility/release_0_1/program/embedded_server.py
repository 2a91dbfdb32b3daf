"""The commands that run on the embedded server, and their settings from the environment."""

import contextlib
import shutil
import signal
import socket
from pathlib import Path

import bootstream
from tests.compatibility.release_0_1.commands import Service, command
from tests.support.waiting import wait_for

FOLDER = Path(__file__).parents[1]


def run():
    shutil.copy(FOLDER / "secured.toml", "secured.toml")
    for name in ("ca.pem", "cert.pem", "key.pem"):
        Path(name).touch()
    # It stands for the broker that the settings name, and nothing connects to it.
    with socket.create_server(("127.0.0.1", 0)) as broker:
        address = f"127.0.0.1:{broker.getsockname()[1]}"
        environment = {"BROKER": address, "BOOTSTREAM_CONFIG": "secured.toml"}
        with (
            Service("serve", BOOTSTREAM_LOG_FORMAT="json", **environment) as serve,
            Service("consume", **environment) as consume,
            Service("demo --host 127.0.0.1 --port 0 --allow-anonymous") as demo,
        ):
            return {
                "serve and consume": _serve_and_consume(serve, consume),
                "demo": _demo(demo),
                "a read token alone": _refused(),
            }


def _serve_and_consume(serve, consume):
    wait_for(lambda: consume.http.get("/readyz").is_success, "the consumer")
    sent = serve.http.post("/v1/sources/inbox/events", json=[{"page": 1}, {"page": 2}])
    url = f"unix://{Path('.bootstream/valkey.sock').absolute()}"
    with contextlib.closing(bootstream.connect(url)) as store:
        metric = store.metric("visits")
        wait_for(lambda: metric.status().read == 2, "the events to be counted")
        count = metric.estimate()[0].estimate
    return {
        "sent with no token": sent.status_code,
        "count through the socket": count,
        "logs from the environment": serve.first_log_entry(),
        "logs are text by default": not consume.log.startswith("{"),
        "consume takes a port from 8001": 8001 <= consume.http.base_url.port < 8100,
        "exit statuses": [consume.stop(), serve.stop(signal.SIGINT)],
    }


def _demo(demo):
    def status():
        return demo.http.get("/v1/metrics/revenue").json()

    wait_for(lambda: status()["counted"], "the demo's first events")
    return {
        "dashboard": demo.http.get("/").status_code,
        "estimate": demo.http.get("/v1/metrics/revenue/estimate?by=variant").status_code,
        "exit status": demo.stop(signal.SIGINT),
    }


def _refused():
    settings = '[http]\nport = 0\nread_token = "reader"\n[sources.inbox]\nkind = "http"'
    Path("open.toml").write_text(settings)
    return {name: command(f"{name} --config open.toml").status for name in ("run", "serve")}
