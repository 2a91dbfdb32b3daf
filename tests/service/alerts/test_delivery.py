"""Alerts in running services, with a real store, real webhooks and a real Alertmanager."""

import json
import logging
import subprocess
import threading
from contextlib import contextmanager, suppress
from urllib.parse import parse_qs, urlsplit

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from bootstream_service.alerts import state
from bootstream_service.alerts.delivery import deliver
from bootstream_service.alerts.stored import StoredState
from bootstream_service.config.alerts import Alert
from tests.support.http_server import Handler, LoopbackServer
from tests.support.live_metrics import AWKWARD_GROUPS, commit_events, mean_amount, orders
from tests.support.programs import require_program
from tests.support.service import http_client, served
from tests.support.waiting import free_port, wait_for

GROUPS = [*AWKWARD_GROUPS, "<!channel> *a*\n&amp; żółć"]


class Webhook(Handler):
    def do_POST(self):
        server = self.server
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        server.attempts.append((self.headers["Idempotency-Key"], body))
        server.released.wait()
        if (status := server.statuses.pop(0) if server.statuses else 200) == 200:
            server.accepted.append(body)
        self.reply(status, self.path.encode())


@pytest.fixture
def hook():
    with LoopbackServer(Webhook).serving() as server:
        server.attempts, server.accepted, server.statuses = [], [], []
        server.url, server.released = f"{server.origin}/SECRET", threading.Event()
        server.released.set()
        yield server
        server.released.set()


def settings(url, more=""):
    return f"""
        [alerts.dear]
        metric = "revenue"
        ask = {{ baseline = "control", last = "1h", effect = "relative" }}
        above = 0.1
        every = "1s"
        webhook = "{url}"
        {more}
    """


def alert_when(client, condition):
    def found():
        (alert,) = client.get("/v1/alerts").json()["alerts"]
        return condition(alert) and alert

    return wait_for(found, "the alert's state")


def after_next_evaluation(client):
    seen = alert_when(client, lambda alert: True)["evaluated_at"]
    return alert_when(client, lambda alert: alert["evaluated_at"] != seen)


def samples(client, name):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return [s for family in families for s in family.samples if s.name == f"bootstream_{name}"]


def test_two_processes_and_a_restart_send_one_notice_for_each_change(store, hook, caplog):
    caplog.set_level(logging.DEBUG)
    commit_events(store, "revenue", events := orders({"control": 0, "B": 15, "C": 0}))
    hook.statuses += 503, 302
    with served(store, settings(hook.url)) as one, served(store, settings(hook.url)) as two:
        failing = alert_when(two, lambda alert: alert["delivery"]["error"])
        assert (failing["state"], failing["delivery"]["waiting"]) == ("firing", 1)
        alert_when(one, lambda alert: alert["delivery"]["delivered"])
        shown = json.dumps(failing) + one.get("/metrics").text
        (bound,) = [s for s in samples(one, "alert_low") if s.labels["group_variant"] == "B"]
        assert [s.labels["state"] for s in samples(two, "alert_state") if s.value] == ["firing"]
    with served(store, settings(hook.url)) as restarted:
        assert after_next_evaluation(restarted)["state"] == "firing"
        commit_events(store, "revenue", orders({"B": -15}, seed=1))
        alert_when(restarted, lambda alert: alert["delivery"]["delivered"] == 2)
        assert after_next_evaluation(restarted)["state"] == "ok"

    firing, resolved = hook.accepted
    assert [key for key, _ in hook.attempts] == [firing["id"]] * 3 + [resolved["id"]]
    assert (firing["state"], resolved["state"]) == ("firing", "resolved")
    (row,) = firing["rows"]
    effect = mean_amount(events, variant="B") / mean_amount(events, variant="control") - 1
    assert (row["group"], row["estimate"]) == ({"variant": "B"}, pytest.approx(effect))
    assert 0.1 < row["low"] == bound.value < effect < row["high"]
    view = parse_qs(urlsplit(firing["url"]).query)
    assert (view["metric"], view["last"], view["chart"]) == (["revenue"], ["1h"], ["variant:B"])
    assert "the webhook answered 503" in caplog.text
    assert "SECRET" not in shown + caplog.text


def test_a_webhook_that_hangs_delays_neither_questions_nor_evaluations(
    store, serve, hook, monkeypatch
):
    monkeypatch.setattr("bootstream_service.alerts.delivery.TIMEOUT_SECONDS", 90)
    commit_events(store, "revenue", orders({"control": 0, "B": 15}))
    hook.released.clear()
    client = serve(settings(hook.url))
    wait_for(lambda: hook.attempts)
    assert client.get("/v1/metrics/revenue/estimate").is_success
    commit_events(store, "revenue", orders({"B": -15}, seed=1))
    alert_when(client, lambda alert: alert["delivery"]["waiting"] == 2)
    hook.statuses.append(400)  # A notice that is refused must not hold up the next.
    hook.released.set()
    done = alert_when(client, lambda alert: not alert["delivery"]["waiting"])
    assert done["delivery"] == {"delivered": 1, "waiting": 0, "dropped": 1, "error": None}


def test_an_alert_that_cannot_be_evaluated_says_so(store, serve, hook, monkeypatch):
    monkeypatch.setattr(state, "UNKNOWN_SECONDS", 0)
    client = serve(settings(hook.url))
    alert = alert_when(client, lambda alert: alert["delivery"]["delivered"])
    assert (alert["state"], alert["reason"]) == ("unknown", hook.accepted[0]["reason"])
    assert alert["reason"].startswith('no metric "revenue"')
    assert [s.labels["state"] for s in samples(client, "alert_state") if s.value] == ["unknown"]
    commit_events(store, "revenue", orders({"control": 0, "B": 0}))
    alert_when(client, lambda alert: alert["delivery"]["delivered"] == 2)
    assert [notice["state"] for notice in hook.accepted] == ["unknown", "evaluated"]


def test_a_notice_does_not_wait_for_a_clock_that_was_set_back(store, hook):
    alert = Alert.parse({"metric": "revenue", "above": 0, "webhook": hook.url})
    stored = StoredState(store, "dear")
    notice = state.State().notice("evaluated", [], stored.now())
    for wait, sent in (200, 0), (3600, 1):
        outbox = state.Outbox(notices=[notice], failures=9, next_at=stored.now() + wait)
        stored.change(lambda _, outbox=outbox: (state.State(outbox=outbox), None))
        deliver("dear", alert, stored, "")
        assert len(hook.accepted) == sent


def test_a_total_is_not_judged_while_no_consumer_reads_its_source(store, serve):
    commit_events(store, "revenue", orders({"control": 0}), source="shop")
    client = serve(
        '[alerts.few]\nmetric = "revenue"\nask = { stat = "count", last = "1h" }\nbelow = 1e6'
    )
    alert = alert_when(client, lambda alert: alert["evaluated_at"])
    assert (alert["state"], alert["rows"], alert["delivery"]) == ("unknown", [], None)
    assert "no consumer is reading" in alert["reason"]


def test_group_names_stay_text_in_json_slack_and_prometheus(store, serve, hook):
    commit_events(store, "revenue", orders({"control": 0} | dict.fromkeys(GROUPS, 15)))
    client = serve(
        settings(hook.url) + settings(hook.url, 'format = "slack"').replace("dear", "two")
    )
    wait_for(lambda: len(hook.accepted) == 2)
    plain, slack = sorted(hook.accepted, key=lambda body: "blocks" in body)
    assert {row["group"]["variant"] for row in plain["rows"]} == set(GROUPS)
    assert {s.labels["group_variant"] for s in samples(client, "alert_firing")} == set(GROUPS)
    words, link = (block["text"] for block in slack["blocks"])
    assert (words["type"], len(words["text"].splitlines())) == ("plain_text", 1 + len(GROUPS))
    assert all(f"\n{group}: +" in words["text"] for group in AWKWARD_GROUPS)
    for markup in (slack["text"], link["text"]):
        assert (markup.count("<"), markup.count(">"), markup.count("|")) == (1, 1, 1)


@contextmanager
def alertmanager(folder, port):
    (folder / "routes.yml").write_text("route: {receiver: none}\nreceivers: [{name: none}]")
    program = require_program("prometheus-alertmanager", "alertmanager")
    flags = f"--web.listen-address=127.0.0.1:{port}", "--cluster.listen-address="
    command = [program, "--config.file=routes.yml", "--storage.path=data", *flags]
    with (
        subprocess.Popen(command, cwd=folder) as process,
        http_client(f"http://127.0.0.1:{port}") as client,
    ):

        def active():
            assert process.poll() is None, "Alertmanager exited"
            with suppress(httpx.TransportError):
                alerts = client.get("/api/v2/alerts").json()
                return {alert["labels"]["group_variant"]: alert for alert in alerts}
            return {}

        try:
            yield active
        finally:
            process.kill()


def test_alertmanager_gets_each_row_and_is_told_again_after_a_restart(
    store, serve, tmp_path, monkeypatch
):
    monkeypatch.setattr("bootstream_service.alerts.delivery._REFRESH_SECONDS", 1)
    commit_events(store, "revenue", orders({"control": 0} | dict.fromkeys(GROUPS, 15)))
    port = free_port()
    client = serve(settings(f"http://127.0.0.1:{port}", 'format = "alertmanager"'))
    down = alert_when(client, lambda alert: alert["delivery"]["error"])
    assert down["delivery"]["error"] == "the webhook cannot be reached (Connection refused)"
    with alertmanager(tmp_path, port) as active:
        alerts = wait_for(active)
        assert alerts.keys() == set(GROUPS)
        for row in down["rows"]:
            alert = alerts[row["group"]["variant"]]
            assert (alert["labels"]["alertname"], alert["labels"]["metric"]) == ("dear", "revenue")
            assert float(alert["annotations"]["low"]) == row["low"]
            assert alert["generatorURL"].startswith(f"{client.base_url}/?metric=revenue")
    with alertmanager(tmp_path, port) as active:
        assert wait_for(active).keys() == set(GROUPS)
        commit_events(store, "revenue", orders({GROUPS[0]: -15}, seed=1))
        wait_for(lambda: active().keys() == set(GROUPS[1:]), "one row to resolve")
