"""The security options of a source, checked before any connection is made."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec

from bootstream.errors import UsageError, quoted, suggestion
from bootstream_consumers.decoding.registry.http import http_url
from bootstream_consumers.settings import KafkaSource, Option
from bootstream_consumers.sources.kafka.options import plain_name
from bootstream_consumers.sources.kafka.tokens import ClientCredentials, Issuer, Tokens

OAUTH, AWS = "OAUTHBEARER", "AWS_MSK_IAM"
_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_WITH_PASSWORD = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_MECHANISMS = (*_WITH_PASSWORD, OAUTH, AWS, "GSSAPI")

_URL, _METHOD = "sasl_oauthbearer_token_endpoint_url", "sasl_oauthbearer_method"
_ID, _SECRET = "sasl_oauthbearer_client_id", "sasl_oauthbearer_client_secret"
_SCOPE, _EXTENSIONS = "sasl_oauthbearer_scope", "sasl_oauthbearer_extensions"
_OWN_OPTIONS = {
    OAUTH: (_URL, _ID, _SECRET, _SCOPE, _EXTENSIONS, _METHOD, "https_ca_location"),
    AWS: ("aws_region", "aws_profile", "aws_role_arn"),
}
_REGION = r"[a-z]{2,4}(?:-[a-z]+)+-\d+"
_MSK_HOST = re.compile(rf"\.kafka(?:-serverless)?\.({_REGION})\.amazonaws\.com")


@dataclass(frozen=True)
class Login:
    options: dict[str, Option] = field(repr=False)
    """For the client library: the source's options, without those that make the tokens."""
    tokens: Tokens | None = None
    extensions: dict[str, str] = field(default_factory=dict)
    """Sent to the broker with each token (KIP-342)."""


def login_for(source: KafkaSource) -> Login:
    """Makes no request. Raises `UsageError` for a wrong or missing option."""
    given = {plain_name(key): str(value) for key, value in source.options.items()}
    mechanism = given.get("sasl_mechanism", "").upper()
    if (protocol := given.get("security_protocol", "PLAINTEXT").upper()) not in _PROTOCOLS:
        fix = suggestion(protocol, _PROTOCOLS)
        raise UsageError(f"unknown security_protocol {quoted(protocol)}{fix}")
    if _library_logs_in(source, given, mechanism):
        # Without a method, librdkafka ignores the endpoint and waits for a token from a callback.
        needs_method = mechanism == OAUTH and _URL in given and _METHOD not in given
        return Login(source.options | ({_METHOD: "oidc"} if needs_method else {}))
    _check_mechanism(given, mechanism)
    if mechanism not in _OWN_OPTIONS:
        return Login(source.options)
    issuer = _client_credentials(given) if mechanism == OAUTH else _aws_iam(source, given)
    taken = (*_OWN_OPTIONS[mechanism], "sasl_mechanism")
    options = {key: value for key, value in source.options.items() if plain_name(key) not in taken}
    return Login(options | {"sasl_mechanism": OAUTH}, _tokens(issuer), _extensions(given))


@cache
def _tokens(issuer: Issuer) -> Tokens:
    return Tokens(issuer)


def _library_logs_in(source: KafkaSource, given: Mapping[str, str], mechanism: str) -> bool:
    """Whether the client library logs in, and checks the options, in a way of its own."""
    if source.client == "kafka-python":  # it can sign for MSK with botocore alone
        return (
            mechanism == AWS
            and given.keys().isdisjoint(_OWN_OPTIONS[AWS])
            and not find_spec("aws_msk_iam_sasl_signer")
            and bool(find_spec("botocore"))
        )
    # librdkafka has further ways to get a token, such as assertions and Azure's identities.
    further = any(
        re.search("oauthbearer|^https_", name) for name in given.keys() - _OWN_OPTIONS[OAUTH]
    )
    return further if mechanism == OAUTH else mechanism != AWS and not _uses_sasl(given)


def _uses_sasl(given: Mapping[str, str]) -> bool:
    return given.get("security_protocol", "").upper().startswith("SASL")


def _check_mechanism(given: Mapping[str, str], mechanism: str) -> None:
    if mechanism and mechanism not in _MECHANISMS:
        fix = suggestion(mechanism, _MECHANISMS) or f"; use one of {', '.join(_MECHANISMS)}"
        raise UsageError(f"unknown sasl_mechanism {quoted(mechanism)}{fix}")
    kerberos = any("kerberos" in name for name in given)  # librdkafka's default mechanism
    if _uses_sasl(given) != bool(mechanism) and not kerberos:
        raise UsageError(
            'SASL needs both security_protocol ("SASL_SSL" or "SASL_PLAINTEXT") and '
            f"sasl_mechanism ({', '.join(_MECHANISMS)})"
        )
    if mechanism in _WITH_PASSWORD:
        _require(given, mechanism, "sasl_plain_username", "sasl_plain_password")


def _require(given: Mapping[str, str], mechanism: str, *names: str) -> None:
    """Also rejects a misspelt option, whose nearest name says more than a missing one."""
    own = _OWN_OPTIONS.get(mechanism, ())
    for name in given if own else ():
        if name.startswith(("sasl_oauth", "aws_")) and name not in own:
            raise UsageError(f"{mechanism} has no option {quoted(name)}{suggestion(name, own)}")
    if missing := [name for name in names if not given.get(name)]:
        raise UsageError(f"{mechanism} needs the option {', '.join(map(quoted, missing))}")


def _client_credentials(given: Mapping[str, str]) -> Issuer:
    _require(given, OAUTH, _URL, _ID, _SECRET)
    if given.get(_METHOD, "oidc").lower() != "oidc":
        raise UsageError(f'the option {quoted(_METHOD)} must be "oidc", or left out')
    if not http_url(given[_URL]):
        raise UsageError(f'write the option {quoted(_URL)} as "https://host/path"')
    ca_file = given.get("https_ca_location", "probe")  # librdkafka's word for the system's own
    trusted = None if ca_file == "probe" else ca_file
    return ClientCredentials(given[_URL], given[_ID], given[_SECRET], given.get(_SCOPE), trusted)


def _extensions(given: Mapping[str, str]) -> dict[str, str]:
    extensions = {}
    for pair in filter(None, given.get(_EXTENSIONS, "").split(",")):
        found = re.fullmatch(r"\s*([A-Za-z]+)=([ -~]+?)\s*", pair)
        if not found or found[1] == "auth":
            raise UsageError(
                f'write the option {quoted(_EXTENSIONS)} as "name=value,name=value", with names of '
                'letters, other than "auth"'
            )
        extensions[found[1]] = found[2]
    return extensions


def _aws_iam(source: KafkaSource, given: Mapping[str, str]) -> Issuer:
    _require(given, AWS)
    if given.get("security_protocol", "").upper() != "SASL_SSL":
        raise UsageError(f'{AWS} needs security_protocol = "SASL_SSL"')
    if not find_spec("aws_msk_iam_sasl_signer"):
        raise UsageError(f'{AWS} needs the AWS libraries; install "bootstream[msk]"')
    from bootstream_consumers.sources.kafka.aws import AwsIam

    in_host = _MSK_HOST.search(source.servers[0])
    region = (
        given.get("aws_region")
        or (in_host and in_host[1])
        or os.environ.get("AWS_REGION")
        or os.environ.get("AWS_DEFAULT_REGION")
    )
    if not region or not re.fullmatch(_REGION, region):
        wrong = f", not {quoted(region)}" if region else ""
        raise UsageError(f'{AWS} needs the option "aws_region", such as "eu-west-1"{wrong}')
    return AwsIam(region, given.get("aws_profile"), given.get("aws_role_arn"))
