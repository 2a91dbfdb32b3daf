"""A connection over HTTP, with a scripted proxy between it and the real service."""

import json
import ssl
import threading
import traceback
from base64 import b64encode
from contextlib import ExitStack, closing, suppress

import pytest

import bootstream
from bootstream.metrics import remote
from bootstream.store import Store
from tests.support.gateway import self_signed
from tests.support.http_server import Handler, LoopbackServer
from tests.support.live_metrics import commit_events, orders
from tests.support.redis import RedisServer
from tests.support.service import served
from tests.support.waiting import free_port

TOKEN, PREFIX = "s3cret-token", "/team/stats"
JSON = {"Content-Type": "application/json"}
PROBLEM = {"Content-Type": "application/problem+json"}
HTML = {"Content-Type": "text/html"}


class Forwarder(Handler):
    def do_GET(self):
        proxy = self.server
        proxy.logins.append(self.headers["Authorization"])
        assert self.path.startswith(f"{PREFIX}/v1/")
        reply = proxy.service.get(self.path.removeprefix(PREFIX), headers=proxy.adds)
        status, headers, body = proxy.change(
            reply.status_code, {"Content-Type": reply.headers["Content-Type"]}, reply.content
        )
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        with suppress(ConnectionError):  # The client may have timed out.
            self.end_headers()
            self.wfile.write(body)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with ExitStack() as stack:
        server = stack.enter_context(RedisServer(tmp_path_factory.mktemp("remote")))
        store = stack.enter_context(closing(Store.open(server.url)))
        keys = {"covariates": ["user_effect"], "filter": {"amount": {"min": 0}}}
        commit_events(store, "revenue", orders({"A": 0, "B": 1}, users=30), **keys)
        yield stack.enter_context(served(store))


@pytest.fixture
def proxy(service):
    """It serves under `PREFIX`. `change` maps a reply's status, headers and body to new ones."""
    with LoopbackServer(Forwarder).serving() as server:
        server.service, server.logins, server.adds = service, [], {}
        server.change, server.url = lambda *reply: reply, server.origin + PREFIX
        yield server


@pytest.fixture
def connection(proxy):
    with bootstream.connect(f"{proxy.url}/", token=TOKEN) as opened:
        yield opened


def failure(action, kind=bootstream.StoreError):
    """The error's message. Neither it nor an error that led to it shows the token."""
    with pytest.raises(kind) as caught:
        action()
    assert TOKEN not in "".join(traceback.format_exception(caught.value))
    return str(caught.value)


def test_it_asks_under_a_prefix_and_sends_loopback_to_no_other_proxy(
    proxy, connection, monkeypatch
):
    monkeypatch.setenv("HTTP_PROXY", f"http://127.0.0.1:{free_port()}")
    assert connection.metric("revenue").estimate()[0].n == 240
    assert set(proxy.logins) == {f"Bearer {TOKEN}"}


def test_tls_needs_a_certificate_that_is_trusted(proxy, tmp_path, monkeypatch):
    certificate, key = self_signed(tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    proxy.socket = context.wrap_socket(proxy.socket, server_side=True)
    connection = bootstream.connect(proxy.url.replace("http:", "https:"), token=TOKEN)
    with connection:
        assert "is not trusted" in failure(connection.metrics)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    with connection:
        assert connection.metrics() == ["revenue"]


def test_a_login_in_the_url_goes_to_the_proxy_and_is_never_shown(proxy):
    with bootstream.connect(proxy.url.replace("//", "//ann:pass%2Fword@")) as connection:
        assert repr(connection.metric("revenue")) == f"<live metric 'revenue' at {proxy.url}>"
    assert proxy.logins == [f"Basic {b64encode(b'ann:pass/word').decode()}"]


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((200, HTML, f"<p>Log in, {TOKEN}".encode()), 'as Bootstream does: it sent "text/html"'),
        ((200, JSON, b'{"status": "ok"}'), '"metric" is missing or invalid'),
        ((200, JSON, b"[]"), "missing or invalid"),
        ((200, JSON, b"[" * 100_000), "damaged"),
        ((204, {}, b""), "it answered 204 No Content"),
        ((400, HTML, b"<p>Bad"), "it answered 400"),
        ((404, HTML, b"<p>Not found"), "it answered 404 Not Found; check the URL"),
        ((403, PROBLEM, json.dumps({"detail": f"bad {TOKEN}"}).encode()), "bad ***"),
        ((429, {"Retry-After": "3600"}, b""), "ask less often"),
        ((429, {"Retry-After": "0"}, b""), "ask less often"),
        ((502, HTML, b"<p>Bad gateway"), "502 Bad Gateway, perhaps from a proxy"),
        ((302, {"Location": "http://[bad"}, b""), "redirects to"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_a_reply_of_another_server_is_a_store_error(proxy, connection, reply, message):
    metric = connection.metric("revenue")
    proxy.change = lambda *_: reply
    assert message in failure(metric.estimate)


def test_a_redirect_is_not_followed(proxy, connection):
    target = f"{proxy.url}/v1/metrics"
    proxy.change = lambda *_: (307, {"Location": f"{target}?state={TOKEN}"}, b"")
    assert f'redirects to "{target}"' in failure(connection.metrics)
    assert len(proxy.logins) == 1


def test_a_refused_host_name_gets_the_fix_of_the_service(proxy, connection):
    proxy.adds = {"Host": "stats.example"}
    assert "add it to allowed_hosts" in failure(connection.metrics)


@pytest.mark.parametrize("has_length", [True, False])
def test_a_reply_that_is_cut_short_is_never_an_answer(proxy, connection, has_length):
    def cut(status, headers, body):
        return status, headers | ({"Content-Length": len(body)} if has_length else {}), body[:-1]

    metric = connection.metric("revenue")
    proxy.change = cut
    assert "try again" in failure(lambda: metric.replicates(by="variant"))


@pytest.mark.parametrize(
    "first", [(429, {"Retry-After": "0"}, b""), (200, {"Content-Length": 9}, b"{")]
)
def test_a_request_that_is_throttled_or_broken_off_is_sent_again(proxy, connection, first):
    replies = [first]
    proxy.change = lambda *reply: replies.pop() if replies else reply
    assert connection.metrics() == ["revenue"]


def test_the_extra_fields_of_a_newer_service_are_ignored(proxy, connection):
    def extend(fields):
        is_model = fields.keys() & {"metric", "read", "se", "seed", "minute", "field", "min"}
        return fields | {"new": {"a": 1}} if is_model else fields

    def seen():
        metric = connection.metric("revenue")
        return metric.definition, metric.status(), metric.compare(), metric.regress()

    expected = seen()
    proxy.change = lambda status, headers, body: (
        (status, headers, json.dumps(json.loads(body, object_hook=extend)).encode())
    )
    assert seen() == expected


def test_errors_are_known_although_the_proxy_drops_the_header_that_names_them(connection):
    metric = connection.metric("revenue")
    assert "revenue" in failure(lambda: connection.metric("revenu"), bootstream.UnknownMetricError)
    assert "variant" in failure(lambda: metric.estimate(by="varaint"), bootstream.UsageError)


def test_a_question_that_no_url_can_hold_is_a_usage_error(connection):
    metric, many = connection.metric("revenue"), {"country": range(10_000)}
    assert "too long" in failure(lambda: metric.estimate(where=many), bootstream.UsageError)
    failure(lambda: metric.estimate(where="country:\udcff"), bootstream.UsageError)


def test_a_silent_service_times_out(proxy, connection, monkeypatch):
    monkeypatch.setattr(remote, "_STATUS_SECONDS", 0.05)
    timed_out = threading.Event()
    proxy.change = lambda *reply: timed_out.wait(90) and reply
    assert "sent nothing for 0.05 s" in failure(connection.metrics)
    timed_out.set()


def test_an_unreachable_service_fails_at_first_use(service):
    plain = str(service.base_url).replace("http:", "https:")
    for url, cause in (f"http://127.0.0.1:{free_port()}", "unreachable"), (plain, "use http://"):
        with bootstream.connect(url, token=TOKEN) as connection:
            assert cause in failure(connection.metrics)


def test_an_outcome_of_a_newer_service_keeps_its_experiment(proxy, connection, store, serve):
    keys = {"entity": "user", "variant": "arm", "time": "at", "outcomes": {"orders": {}}}
    definition = bootstream.Experiment(name="checkout", **keys).metric("orders").definition
    store.register("checkout.orders", definition)
    proxy.service = serve()

    def extend(fields):
        return fields | {"new": 1} if "source" in fields else fields

    proxy.change = lambda status, headers, body: (
        (status, headers, json.dumps(json.loads(body, object_hook=extend)).encode())
    )
    assert connection.experiment("checkout").metric("orders").definition == definition
