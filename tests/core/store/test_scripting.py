"""A script that Redis stops writes nothing, and its error says why."""

import re
from contextlib import closing, contextmanager
from pathlib import Path

import polars as pl
import pytest

import bootstream
import bootstream_consumers
from bootstream import StoreError
from bootstream.metrics.live import LiveMetric
from bootstream.store import Erasure, Move, Store, export_metric, group_slots, import_metric
from bootstream.store.failures import cause_of, describe, is_from_replica
from bootstream_consumers.settings import HttpSource
from bootstream_consumers.sources.http.inbox import Inbox
from bootstream_consumers.sources.http.reader import InboxReader
from tests.support.joining import Feed, order, seen, value
from tests.support.relay import REDIS_6, Relay
from tests.support.stored import assert_accounted
from tests.support.visits import MIDNIGHT, assert_holds, commit, open_writer, visits

DAY = 86_400
SCRIPTS = {
    path.stem: path.read_text()
    for package in (bootstream, bootstream_consumers)
    for path in Path(package.__file__).parent.rglob("*.lua")
}
ONLY_INCLUDED = {"commands", "guard", "records", "save_for_export", "unpack"}
DOCUMENTED = "+@read +@write +@scripting +@transaction +@connection +info +time"
ON_VALKEY = pytest.mark.parametrize("backend", ["valkey"], indirect=True)


@pytest.fixture(params=["", REDIS_6], ids=["as it is", "without acl_check_cmd"])
def narrow(request, store, backend):
    """The store, for a user with the documented permissions."""
    (server,) = backend.servers
    rules = "reset", "on", ">secret", "~bootstream:*", *DOCUMENTED.split()
    server.client.execute_command("ACL", "SETUSER", "narrow", *rules)
    with (
        Relay(server, request.param) as relay,
        closing(Store.open(relay.url.replace("://", "://narrow:secret@"))) as opened,
    ):
        yield opened


@contextmanager
def forbidding(client, command):
    client.execute_command("ACL", "SETUSER", "narrow", f"-{command}")
    try:
        yield
    finally:
        client.execute_command("ACL", "SETUSER", "narrow", f"+{command}")


def changes(client):
    """The server's own count of the changes to its data."""
    return client.info("persistence")["rdb_changes_since_last_save"]


def use_every_script(store, backend, folder):
    keys = {"max_groups": 2, "group_by": ["country"], "distinct": False, "source": "shop"}
    writer = open_writer(store, retention={"minute": "5m", "hour": "2h", "day": "1d"}, **keys)
    log = visits(0)
    for day, country in ((0, "a"), (0, "a"), (3, "b"), (6, "c"), (9, "d")):
        events = visits(5, seed=len(log), start=MIDNIGHT + day * DAY, seconds=1)
        log = pl.concat([log, events.with_columns(country=pl.lit(country))])
        commit(writer, log, len(log) - 5)
        writer.maintain(finish=True)
    writer.heartbeat("one", "consuming", "", 0, 0.0)
    assert_holds_total(store, "spend", log)
    assert_accounted(backend, "spend")

    now, unique = (
        store.server.now,
        open_writer(store, "unique", event_id="id", deduplicate_for="1m"),
    )
    for day in (0, 1):
        store.server.now = lambda key, day=day: now(key) - (1 - day) * DAY
        events = visits(3, start=MIDNIGHT + day * DAY, seconds=1).with_columns(id=day)
        commit(unique, events, partition=f"p{day}")
        unique.maintain(finish=True)

    feed = Feed(store, {"within": "1d"})
    feed.send("orders", [order("a", 1, 5), order("b", 1, 7)])
    feed.send("seen", [seen("a", 0)])
    feed.reach(MIDNIGHT + 3 * DAY)
    export_metric(store, feed.name, folder / "outcome")
    assert (value(feed), len(feed.records())) == ((1, 5), 1)

    commit(open_writer(store, "users"), few := visits(8, seconds=1))
    export_metric(store, "users", folder / "saved")
    import_metric(store, folder / "saved", "copy")
    assert_holds(LiveMetric(store, "copy"), few)
    Erasure(store, "copy", ["country:DE"]).run()
    assert_holds_total(store, "copy", few.filter(country="FR"))
    store.server.run("abort_import", ["bootstream:{other}:meta"], [""])
    store.server.run("swap", ["bootstream:alert:slow"], ["", "{}", 60])
    with backend.full():
        store.drop("copy")

    Inbox(store, "till", HttpSource()).accept(b"{}")
    reader = InboxReader(store, "till", ["users"])
    reader.held()
    reader.seek({"http": None})
    positions = {"http": reader.read(0)[-1].position}
    open_writer(store, "users").move_positions({"http": Move(None, positions["http"])}, {})
    reader.on_commit(positions)
    reader.close()


def assert_holds_total(store, name, log):
    (row,) = LiveMetric(store, name).estimate("sum")
    assert (row.n, row.estimate) == (len(log), log["amount"].sum())


@ON_VALKEY
def test_no_script_stops_halfway_for_any_forbidden_command(narrow, backend, tmp_path, monkeypatch):
    client, run, tried = backend.servers[0].client, narrow.server.run, set()

    def run_after_each_denial(script, keys, arguments, *folder):
        text = SCRIPTS[script] + SCRIPTS["save_for_export"] * ("save_for" in SCRIPTS[script])
        commands = set(re.findall(r"call\('(\w+)'", text))
        if "include commands" in text:
            commands |= {a for a in arguments if isinstance(a, str) and a.isalpha() and a.isupper()}
        with backend.set_up_with("maxmemory", 0):
            before = changes(client)
            for command in sorted(commands - {"USAGE"}):
                try:
                    with forbidding(client, command):
                        run(script, keys, arguments, *folder)
                except StoreError as error:
                    message = str(error)
                else:  # It did not get to that command, or to any write.
                    assert changes(client) == before, (script, command)
                    continue
                assert message.endswith(f"the Redis user may not run {command}; allow it")
                assert changes(client) == before, (script, command)
                tried.add(script)
        return run(script, keys, arguments, *folder)

    monkeypatch.setattr(group_slots, "FOLD_SECONDS", 0)
    monkeypatch.setattr(narrow.server, "run", run_after_each_denial)
    use_every_script(narrow, backend, tmp_path)
    assert tried == SCRIPTS.keys() - ONLY_INCLUDED


@ON_VALKEY
def test_a_full_server_rejects_or_runs_each_script_whole(narrow, backend, tmp_path, monkeypatch):
    client, run, rejected = backend.servers[0].client, narrow.server.run, set()

    def run_when_full_first(script, *arguments):
        before = changes(client)
        try:
            with backend.full():
                return run(script, *arguments)
        except StoreError as error:
            message = str(error)
        assert message.endswith("is full; raise its maxmemory, or drop a metric")
        assert changes(client) == before, script
        rejected.add(script)
        return run(script, *arguments)

    monkeypatch.setattr(group_slots, "FOLD_SECONDS", 0)
    monkeypatch.setattr(narrow.server, "run", run_when_full_first)
    use_every_script(narrow, backend, tmp_path)
    growing = "admit append commit compact fold import_step lease register swap upgrade watermark"
    assert rejected == set(growing.split())


def test_no_script_reads_the_clock():
    assert [name for name, text in SCRIPTS.items() if "'TIME'" in text] == []


@pytest.mark.parametrize(
    "form",
    [
        "Error running script (call to f_a21981): @user_script:1: @user_script: 1: -{} ",
        "Error running script (call to f_a21981): @user_script: 61: -{}\r\n",
        "{} script: a21981, on @user_script:1.",
        "{} script: on @user_script:1.",
        "Command # 2 (HSET a private value) of pipeline caused error: {}",
    ],
)
def test_an_error_means_the_same_however_it_is_wrapped(form):
    def meaning(text):
        return describe(cause_of(Exception(form.format(text))))

    assert meaning("OOM command not allowed when used memory > 'maxmemory'.")[0] == "memory"
    disk = meaning("MISCONF Errors writing to the AOF file: No space left on device")
    assert disk[:2] == ("disk", "No space left on device")
    assert meaning("WRONGTYPE Operation")[2] == "cannot be used: WRONGTYPE Operation"
    assert is_from_replica(Exception(form.format("You can't write against a read only replica.")))
