import pytest

from bootstream.errors import UsageError
from bootstream_service.api.access import check_exposure
from bootstream_service.config.settings import Http
from tests.support.shop import SETTINGS

TOKENS = SETTINGS + '[http]\nread_token = "reader"\nwrite_token = "writer"\n'


def bearer(token):
    return {"Authorization": f"Bearer {token}".encode()}


def test_every_route_but_the_probes_needs_its_own_token(serve):
    http = serve(TOKENS)
    routes = [
        (method, path.replace("{name}", "shop" if method == "post" else "revenue"))
        for path, methods in http.get("/openapi.json").json()["paths"].items()
        for method in methods
        if path not in ("/healthz", "/readyz")
    ]
    assert {("get", "/metrics"), ("get", "/v1/metrics/revenue/live")} < set(routes)
    for method, path in routes:
        right, other = ("writer", "reader") if method == "post" else ("reader", "writer")
        for headers in ({}, bearer(other), bearer(right[:-1]), bearer("é")):
            reply = http.request(method, path, headers=headers)
            assert reply.status_code == 401, path
            assert reply.headers["www-authenticate"] == "Bearer"
            assert right not in reply.text
        with http.stream(method, path, headers=bearer(right)) as reply:
            assert reply.status_code not in (401, 403), path
    assert [http.get(path).status_code for path in ("/", "/healthz", "/readyz")] == [200] * 3


def test_only_allowed_host_names_are_accepted(serve):
    http = serve(SETTINGS + '[http]\nallowed_hosts = ["stats.example", "*.shop.example"]')

    def status(host, path="/v1/metrics"):
        return http.get(path, headers={"Host": host}).status_code

    for host in ("localhost:8000", "127.0.0.1", "[::1]:80", "STATS.example:443", "a.shop.example"):
        assert status(host) == 200, host
    for host in ("other.example", "localhost.other.example", "127.0.0.1.example", "ashop.example"):
        assert status(host) == 403, host
    assert status("other.example", "/readyz") == 200


def test_only_listed_origins_may_call_from_a_browser(serve):
    def allowed(http, origin):
        asking = {
            "Origin": origin,
            "Access-Control-Request-Method": "POST",
            "Access-Control-Request-Headers": "authorization,content-type,idempotency-key",
        }
        reply = http.options("/v1/sources/shop/events", headers=asking)
        return reply.is_success and reply.headers["access-control-allow-origin"] == origin

    listed = serve(TOKENS + 'cors_origins = ["https://Shop.example/"]')
    assert allowed(listed, "https://shop.example")
    assert not allowed(listed, "https://other.example")
    assert not allowed(serve(SETTINGS), "https://shop.example")


def test_every_reply_carries_the_content_security_policy(serve):
    http = serve(SETTINGS)
    for path in ("/", "/v1/metrics", "/nowhere"):
        headers = http.get(path).headers
        assert "default-src 'none'" in headers["content-security-policy"]
        assert headers["x-content-type-options"] == "nosniff"


@pytest.mark.parametrize(
    ("keys", "takes_events", "missing"),
    [
        ({}, True, None),
        ({"host": "::1"}, True, None),
        ({"host": "localhost"}, True, None),
        ({"host": "0.0.0.0"}, False, "read_token"),
        ({"host": "::"}, False, "read_token"),
        ({"host": "0.0.0.0", "write_token": "w"}, True, "read_token"),
        ({"host": "0.0.0.0", "read_token": "r"}, False, None),
        ({"host": "0.0.0.0", "read_token": "r"}, True, "write_token"),
        ({"read_token": "r"}, True, "write_token"),
        ({"host": "0.0.0.0", "allow_anonymous": True}, True, None),
    ],
)
def test_access_without_a_token_needs_allow_anonymous(keys, takes_events, missing):
    if missing is None:
        assert check_exposure(Http(**keys), takes_events=takes_events) is None
    else:
        with pytest.raises(UsageError, match=f"set {missing} .* --allow-anonymous"):
            check_exposure(Http(**keys), takes_events=takes_events)
