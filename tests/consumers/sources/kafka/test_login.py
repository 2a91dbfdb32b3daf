"""Logging in with OAuth and AWS tokens, through a relay that checks them.

Both clients get their tokens from the same code. A login with confluent takes three seconds, so it
runs only where the client matters.
"""

import base64
import hashlib
import hmac
import logging
import os
import threading
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

import pytest

from bootstream.errors import UsageError
from bootstream_consumers import Consumer, check_source
from bootstream_consumers.settings import KafkaSource
from bootstream_consumers.sources.kafka import login, tokens
from bootstream_consumers.sources.kafka.aws import AwsIam
from bootstream_consumers.sources.kafka.confluent import client as confluent
from bootstream_consumers.sources.reader import SourceDown
from tests.support.consuming import assert_holds_exactly, consuming, orders, revenue, status_after
from tests.support.gateway import Gateway, self_signed
from tests.support.token_server import ROLE, ROLE_KEY, ROLE_SECRET
from tests.support.waiting import wait_for

METRICS = {"revenue": revenue()}
KEY, SECRET = "AKIAOFTHEENVIRONMENT", "the secret of the environment"
MSK = {"security_protocol": "SASL_SSL", "sasl_mechanism": "AWS_MSK_IAM", "aws_region": "eu-west-1"}


@pytest.fixture(autouse=True)
def own_credentials(monkeypatch, tmp_path, token_server):
    """AWS's libraries see only this test's files and servers, and no earlier token is kept."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ENDPOINT_URL", token_server.origin)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.setattr(tokens, "RETRY_SECONDS", 0.2)
    monkeypatch.setattr(confluent, "REQUEST_SECONDS", 2.0)
    login._tokens.cache_clear()


@pytest.fixture
def gateway(scripted_broker, log):
    with Gateway(scripted_broker) as running:
        yield running


@pytest.fixture
def source_with(gateway, kafka_client):
    def source(options):
        given = {key: value for key, value in options.items() if value is not None}
        return KafkaSource(
            servers=gateway.address, topic="orders", client=kafka_client, options=given
        )

    return source


@pytest.fixture
def oauth(token_server, gateway):
    gateway.accepts_bearer = lambda token, _: token_server.is_valid(token)
    return {
        "security.protocol": "SASL_PLAINTEXT",
        "sasl.mechanism": "OAUTHBEARER",
        "sasl.oauthbearer.token.endpoint.url": token_server.url,
        "sasl.oauthbearer.client.id": "shop",
        "sasl.oauthbearer.client.secret": token_server.secret,
    }


def test_one_token_with_its_scope_and_extensions_serves_every_connection(
    store, log, gateway, token_server, oauth, source_with, caplog
):
    caplog.set_level(logging.INFO)
    wanted = {"logicalCluster": "lkc-1", "identityPoolId": "pool-2"}
    gateway.accepts_bearer = lambda token, sent: token_server.is_valid(token) and sent == wanted
    more = {"sasl_oauthbearer_method": "oidc", "sasl_oauthbearer_scope": "kafka"}
    more["sasl_oauthbearer_extensions"] = "logicalCluster=lkc-1, identityPoolId=pool-2"
    log.append(events := orders(30))
    with consuming(store, source_with(oauth | more), METRICS):
        status_after(store, "revenue", 30)
    assert_holds_exactly(store, "revenue", events)
    (token,) = token_server.expiries
    assert token not in caplog.text
    assert token_server.secret not in caplog.text


def test_tokens_are_renewed_and_a_refusal_after_the_first_is_waited_out(
    store, log, gateway, token_server, oauth, source_with
):
    token_server.life_seconds, gateway.session_ms, events = 2, 1_000, orders(60)
    log.append(events[:20])
    with consuming(store, source_with(oauth), METRICS) as consumer:
        status_after(store, "revenue", 20)
        wait_for(lambda: not token_server.is_valid("token.number.0"), "the first token to expire")
        log.append(events[20:40])
        status_after(store, "revenue", 40)

        token_server.failure = 401, '{"error": "invalid_client"}'
        wait_for(lambda: "invalid_client" in consumer.health.detail, "the cause")
        token_server.failure = None
        log.append(events[40:])
        status_after(store, "revenue", 60)
    assert_holds_exactly(store, "revenue", events)


@pytest.mark.parametrize("kafka_client", ["kafka-python"])
def test_a_token_endpoint_that_is_down_is_waited_for(store, log, token_server, oauth, source_with):
    token_server.failure = 503, "down for repairs"
    log.append(orders(10))
    with consuming(store, source_with(oauth), METRICS) as consumer:
        wait_for(lambda: "answered 503" in consumer.health.detail, "the cause")
        token_server.failure = None
        status_after(store, "revenue", 10)


def stopped_by(store, source):
    with pytest.raises(UsageError) as raised:
        Consumer(store, "shop", source, METRICS).run(threading.Event())
    return str(raised.value)


def test_a_wrong_or_missing_oauth_option_is_a_settings_error(
    store, token_server, oauth, source_with
):
    url, secret = "sasl.oauthbearer.token.endpoint.url", "sasl.oauthbearer.client.secret"
    for change, message in [
        ({secret: None}, 'needs the option "sasl_oauthbearer_client_secret"'),
        ({secret: "wr0ng"}, 'answered 401 ("invalid_client")'),
        ({secret: None, "sasl.oauthbearer.client.secrte": "wr0ng"}, "secrte"),
        ({"sasl.oauthbearer.scope": "other"}, "invalid_scope"),
        ({url: None}, "sasl_oauthbearer_token_endpoint_url"),
        ({url: "login.example"}, 'as "https://host/path"'),
        ({url: "https://a..b/token"}, 'as "https://host/path"'),
        ({url: "https://127.0.0.1:99999/token"}, 'as "https://host/path"'),
        ({url: f"{token_server.origin}/tokens"}, "answered 404 and no token; check its URL"),
        ({"sasl.oauthbearer.extensions": "cluster"}, '"name=value,name=value"'),
        ({"https.ca.location": "absent.pem"}, '"absent.pem" holds no certificates'),
        ({"security.protocol": None}, "SASL needs both"),
        ({"sasl.mechanism": "OAUTH-BEARER"}, 'did you mean "OAUTHBEARER"'),
        ({"sasl.mechanism": "PLAIN"}, 'PLAIN needs the option "sasl_plain_username"'),
    ]:
        error = stopped_by(store, source_with(oauth | change))
        assert message in error
        assert "wr0ng" not in error
        assert token_server.secret not in error


def signed_by(token, key, secret):
    """Whether a token is a request to connect with this key's Signature Version 4, as MSK asks."""
    url = urlsplit(base64.urlsafe_b64decode(token + "==").decode())
    query = dict(parse_qsl(url.query))
    signature, _ = query.pop("X-Amz-Signature"), query.pop("User-Agent")
    scope = f"{query['X-Amz-Date'][:8]}/eu-west-1/kafka-cluster/aws4_request"
    ordered = urlencode(sorted(query.items()), quote_via=quote)
    request = f"GET\n/\n{ordered}\nhost:{url.netloc}\n\nhost\n{hashlib.sha256().hexdigest()}"
    text = ["AWS4-HMAC-SHA256", query["X-Amz-Date"], scope]
    text.append(hashlib.sha256(request.encode()).hexdigest())
    digest = f"AWS4{secret}".encode()
    for part in [*scope.split("/"), "\n".join(text)]:
        digest = hmac.digest(digest, part.encode(), "sha256")
    found = query["Action"], query["X-Amz-Credential"], signature
    return found == ("kafka-cluster:Connect", f"{key}/{scope}", digest.hex())


@pytest.mark.parametrize(
    ("kafka_client", "options", "key", "secret"),
    [
        ("kafka-python", {}, KEY, SECRET),
        ("kafka-python", {"aws_profile": "shop"}, "AKIAOFTHESHOPPROFILE", "profile"),
        ("kafka-python", {"aws_role_arn": ROLE}, ROLE_KEY, ROLE_SECRET),
        ("confluent", {"aws_role_arn": ROLE}, ROLE_KEY, ROLE_SECRET),
    ],
    ids=["environment", "profile", "role", "confluent"],
)
def test_msk_gets_a_request_signed_with_the_chosen_credentials(
    store, log, gateway, source_with, monkeypatch, tmp_path, options, key, secret
):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    profile = "[shop]\naws_access_key_id=AKIAOFTHESHOPPROFILE\naws_secret_access_key=profile\n"
    (tmp_path / "AWS_SHARED_CREDENTIALS_FILE").write_text(profile)
    certificate, private_key = self_signed(tmp_path)
    gateway.use_tls(certificate, private_key)
    gateway.accepts_bearer = lambda token, _: signed_by(token, key, secret)
    log.append(events := orders(20))
    with consuming(store, source_with(MSK | {"ssl_cafile": str(certificate)} | options), METRICS):
        status_after(store, "revenue", 20)
    assert_holds_exactly(store, "revenue", events)


def test_a_wrong_or_missing_msk_option_is_a_settings_error(store, source_with, monkeypatch):
    for change, message in [
        ({}, "found no AWS credentials"),
        ({"aws_region": None}, 'needs the option "aws_region"'),
        ({"aws_region": "Ireland"}, 'not "Ireland"'),
        ({"aws_profil": "shop"}, 'did you mean "aws_profile"'),
        ({"aws_profile": "absent"}, "profile (absent) could not be found"),
        ({"security_protocol": "SASL_PLAINTEXT"}, 'needs security_protocol = "SASL_SSL"'),
    ]:
        assert message in stopped_by(store, source_with(MSK | change))

    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    assert "AccessDenied" in stopped_by(store, source_with(MSK | {"aws_role_arn": ROLE + "s"}))
    monkeypatch.setattr(login, "find_spec", lambda _: None)
    with pytest.raises(UsageError, match=r'install "bootstream\[msk\]"'):
        check_source(store, "shop", source_with(MSK))


@pytest.mark.parametrize("failure", [(503, "upstream connect error"), (200, "<html></html>")])
def test_an_answer_that_is_not_from_sts_is_an_outage(token_server, monkeypatch, failure):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    token_server.failure = failure
    with pytest.raises(SourceDown, match="AWS_MSK_IAM"):
        AwsIam("eu-west-1", None, ROLE).issue()


@pytest.mark.parametrize(
    ("server", "region"),
    [
        ("b-1.shop.a1b2c3.c2.kafka.ap-south-1.amazonaws.com:9098", "ap-south-1"),
        ("boot-a1b2.c1.kafka-serverless.us-gov-west-1.amazonaws.com:9098", "us-gov-west-1"),
        ("kafka.example:9098", "us-east-2"),
    ],
)
def test_the_region_is_the_servers_before_the_environments(monkeypatch, server, region):
    monkeypatch.setenv("AWS_REGION", "us-east-2")
    options = {key: value for key, value in MSK.items() if key != "aws_region"}
    found = login.login_for(KafkaSource(servers=server, topic="orders", options=options))
    assert found.tokens._issuer.region == region


def test_librdkafka_keeps_its_own_ways_to_get_a_token(store, log, gateway):
    gateway.accepts_bearer = lambda token, _: token.endswith(".")  # a JWT with no signature
    options = {"security.protocol": "SASL_PLAINTEXT", "sasl.mechanism": "OAUTHBEARER"}
    options["enable.sasl.oauthbearer.unsecure.jwt"] = True
    options["sasl.oauthbearer.config"] = "principal=ann"
    source = KafkaSource(
        servers=gateway.address, topic="orders", client="confluent", options=options
    )
    assert "1 partition" in check_source(store, "shop", source)


@pytest.mark.parametrize("further", ["https.ca.pem", "sasl.oauthbearer.grant.type"])
def test_an_option_that_only_librdkafka_has_leaves_the_endpoint_to_it(oauth, further):
    options = oauth | {further: "a value"}
    source = KafkaSource(servers="127.0.0.1", topic="orders", client="confluent", options=options)
    assert login.login_for(source) == login.Login(options | {"sasl_oauthbearer_method": "oidc"})
