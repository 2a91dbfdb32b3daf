"""Live metrics that `load` fills, through the commands and through `connect`."""

import contextlib
import io
import re
from pathlib import Path

import bootstream
from tests.compatibility.release_0_1 import fields, orders
from tests.compatibility.release_0_1.commands import command
from tests.compatibility.release_0_1.orders import EUROPEAN_FLAGS, ORDERS
from tests.compatibility.release_0_1.outputs import brief, document, printed_table, raised, steady
from tests.compatibility.release_0_1.questions import KEYS, PARAMETERS, as_flags, as_toml
from tests.support.redis import RedisServer

SMALL = {"value": "amount", "entities": "user", "group_by": "country", "replicates": 64}
METRICS = as_toml("revenue", KEYS) + as_toml("small", SMALL) + as_toml("defaults", {})
INBOX = '[sources.inbox]\nkind = "http"\n'
CONFIG = "--config shop.toml"


def run():
    orders.write_csv("orders.csv", [*ORDERS, ORDERS[0] | {"amount": None}])
    with RedisServer(Path("store")) as server:
        Path("shop.toml").write_text(f'redis = "{server.url}"\n{INBOX}{METRICS}')
        seen = {
            "load": _load(),
            "status": _status(),
            "questions": {question: steady(question, _ask(question)) for question in PARAMETERS},
            "connect": _connect(server.url),
            "store URLs": _urls(server.port),
            "check": _check(server.url),
            "export, import and drop": _keep(),
        }
        with contextlib.closing(bootstream.connect(server.url)) as store:
            server.kill()
            seen["store down"] = {
                "python": raised(store.metrics),
                "command": command(f"status {CONFIG}").status,
            }
    return seen


def _counted(name):
    return command(f"status {name} --json {CONFIG}").json["counted"]


def _load():
    orders.write_european_csv("european.csv")
    orders.write_workbook("orders.xlsx")
    piped = orders.json_lines(ORDERS[:50]).encode()
    steps = {
        "a file": ("orders.csv", "revenue"),
        "the same again": ("orders.csv", "revenue"),
        "every flag": (f"european.csv {EUROPEAN_FLAGS}", "small"),
        "a sheet": ("orders.xlsx --sheet late", "small"),
        "two files, one piped": ("orders.csv -", "defaults"),
    }
    seen = {}
    for step, (files, name) in steps.items():
        done = command(f"load {files} --metric {name} {CONFIG}", stdin=io.BytesIO(piped))
        seen[step] = {"status": done.status, "counted": _counted(name)}
    return seen | {
        "by country": brief(command(f"estimate small --by country --json {CONFIG}").json),
        "an unknown metric": command(f"load orders.csv --metric other {CONFIG}").status,
    }


def _status():
    one = command(f"status revenue {CONFIG}").text
    every = command("status --json", BOOTSTREAM_CONFIG="shop.toml").json["metrics"]
    return {
        "one": document(command(f"status revenue --json {CONFIG}").json),
        "names": [status["name"] for status in every],
        "default keys": every[0]["definition"],
        "watch": command(f"status revenue --json --watch {CONFIG}").json["read"],
        "printed": printed_table(command(f"status {CONFIG}").text, "counted"),
        "printed reasons": printed_table(one, "rejected for"),
        "printed rejects": printed_table(one, "reason"),
        "an unknown metric": command(f"status other {CONFIG}").status,
    }


def _ask(question):
    line = f"{question} revenue {as_flags(PARAMETERS[question])} {CONFIG} --json --watch"
    return {
        "watch": brief(command(line).json),
        "an unknown metric": command(f"{question} other {CONFIG}").status,
    }


def _connect(url):
    store = bootstream.connect(url=url)
    metric = store.metric(name="revenue")
    seen = {
        name: steady(name, brief(getattr(metric, name)(**parameters)))
        for name, parameters in PARAMETERS.items()
    }
    seen |= {
        "metrics": store.metrics(),
        "definition": fields.read(metric.definition, fields.DEFINITION),
        "status": fields.read(metric.status(), fields.STATUS),
        "stat by position": brief(metric.estimate("per_entity")),
        "last ends now": metric.estimate(last="1h")[0].n,
        "an unknown metric": raised(store.metric, "other"),
    }
    return seen | {"close": store.close()}


def _urls(port):
    """A plain URL is used. The other kinds are only taken, since `connect` waits for a question."""
    host = f"127.0.0.1:{port}"
    common = "db=0&username=default&password=secret&client_name=shop"
    common += "&socket_timeout=30&socket_connect_timeout=30"
    tls = "ssl_ca_certs=ca.pem&ssl_ca_path=.&ssl_certfile=cert.pem&ssl_keyfile=key.pem"
    tls += "&ssl_password=secret&ssl_cert_reqs=required&ssl_check_hostname=true"
    sentinel = f"{host},{host}/shop/0?sentinel_username=ann&sentinel_password=secret"
    urls = {
        "rediss": f"rediss://ann:secret@{host}/0?{tls}",
        "sentinel": f"redis+sentinel://:secret@{sentinel}",
        "cluster": f"redis+cluster://:secret@{host},{host}",
        "sentinel with TLS": f"rediss+sentinel://:secret@{sentinel}&{tls}",
        "cluster with TLS": f"rediss+cluster://:secret@{host}?{tls}",
        "an unknown option": f"redis://{host}?colour=blue",
    }
    seen = {
        name: raised(lambda url=url: bootstream.connect(url).close()) for name, url in urls.items()
    }
    with contextlib.closing(bootstream.connect(f"redis://{host}?{common}")) as store:
        return seen | {"every option": store.metrics()}


def _check(url):
    passed = command(f"check {CONFIG}")
    settings = {
        "a changed definition": as_toml("small", SMALL | {"seed": 1}),
        "keys that may change": as_toml("small", SMALL | {"max_groups": 5, "description": "New"}),
        "an unknown key": as_toml("small", {"valeu": "amount"}),
        "an unset variable": as_toml("small", {"value": "${BOOTSTREAM_UNSET}"}),
        "multinomial weights": as_toml("classic", {"weights": "multinomial"}),
        "open with no token": '[http]\nhost = "0.0.0.0"',
        "open on purpose": '[http]\nhost = "0.0.0.0"\nallow_anonymous = true',
    }
    seen = {
        "printed": printed_table(passed.text, "metric"),
        "default host": "127.0.0.1" in passed.text,
        "default backlog": bool(re.search(r"268,?435,?456|256 MiB", passed.text)),
        "default port": bool(re.search(r"\b8000\b", passed.text)),
    }
    for name, text in settings.items():
        Path("other.toml").write_text(f'redis = "{url}"\n{text}')
        seen[name] = command("check --config other.toml").status
    return seen


def _keep():
    lines = (
        "export small small.export",
        "import small.export",
        "import small.export --name copy",
        "drop small",
        "drop small --yes",
        "status small",
        "import small.export",
        "import orders.csv",
        "export other other.export",
    )
    statuses = [[line, command(f"{line} {CONFIG}").status] for line in lines]
    exported = command(f"export copy - {CONFIG}").output
    # With no `redis` key and no `--config`: the embedded server, and `bootstream.toml`.
    Path("bootstream.toml").write_text("", encoding="utf-16")
    return {
        "statuses": statuses,
        "counted": [_counted("small"), _counted("copy")],
        "piped": command("import -", stdin=io.BytesIO(exported)).status,
        "embedded": brief(command("estimate copy --json").json),
        "embedded folder": Path(".bootstream").is_dir(),
    }
