"""Client options, which may be spelled as either library spells them."""

import re
from collections.abc import Mapping
from typing import Any

from bootstream_consumers.settings import Option

# A dead consumer's partitions go unread this long. The libraries' 45 s is slow for live numbers.
SESSION_TIMEOUT_MS = 10_000

# kafka-python's name, and librdkafka's, where they differ by more than dots for underscores.
_RENAMED = {
    "sasl_plain_username": "sasl.username",
    "sasl_plain_password": "sasl.password",
    "ssl_cafile": "ssl.ca.location",
    "ssl_certfile": "ssl.certificate.location",
    "ssl_keyfile": "ssl.key.location",
    "ssl_crlfile": "ssl.crl.location",
    "ssl_password": "ssl.key.password",
    "fetch_max_wait_ms": "fetch.wait.max.ms",
}
_SECRET = re.compile(r"password|secret|token|jaas|key.pem|passphrase|proxy|oauthbearer.config")


def for_kafka_python(options: Mapping[str, Option]) -> dict[str, Any]:
    names = {dotted: name for name, dotted in _RENAMED.items()}
    names["sasl.mechanisms"] = "sasl_mechanism"
    return {names.get(key, key.replace(".", "_")): value for key, value in _timed(options).items()}


def for_librdkafka(options: Mapping[str, Option]) -> dict[str, Any]:
    named = {
        key if "." in key or key == "log_level" else _RENAMED.get(key, key.replace("_", ".")): value
        for key, value in _timed(options).items()
    }
    if (check := named.pop("ssl.check.hostname", None)) is not None:
        named["ssl.endpoint.identification.algorithm"] = "https" if is_on(check) else "none"
    return named


def is_on(value: Option) -> bool:
    return str(value).lower() not in ("false", "0")


def without_secrets(text: object, options: Mapping[str, Option]) -> str:
    """A library's message on one line, with the value of every secret option blanked."""
    shown = str(text)
    for key, value in options.items():
        if _SECRET.search(key.lower()) and str(value):
            shown = shown.replace(str(value), "***")
    return " ".join(shown.split())[:500]


def _timed(options: Mapping[str, Option]) -> dict[str, Option]:
    """Heartbeats follow the session time-out, so that setting one option is enough."""
    given = {key.replace(".", "_"): value for key, value in options.items()}
    if given.get("group_protocol") == "consumer":
        return dict(options)  # there the broker sets both
    session = given.get("session_timeout_ms", SESSION_TIMEOUT_MS)
    heartbeat = min(int(str(session)) // 5, 3_000) if str(session).isdecimal() else 3_000
    defaults = {"session_timeout_ms": session, "heartbeat_interval_ms": heartbeat}
    return {key: value for key, value in defaults.items() if key not in given} | dict(options)
