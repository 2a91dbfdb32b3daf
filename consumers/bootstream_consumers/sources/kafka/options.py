"""Client options, which may have the names of either library."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bootstream.errors import UsageError, quoted, suggestion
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
_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_SECRET = re.compile(r"password|secret|token|jaas|key.pem|passphrase|proxy|oauthbearer.config")


def override(base: Mapping[str, Option], options: Mapping[str, Option]) -> dict[str, Option]:
    """Both, with `options` last, so that they win whichever library's names they have."""
    given = {key.replace(".", "_") for key in options}
    return {key: base[key] for key in base if key.replace(".", "_") not in given} | dict(options)


def for_kafka_python(options: Mapping[str, Option]) -> dict[str, Any]:
    names = {dotted: name for name, dotted in _RENAMED.items()}
    names["sasl.mechanisms"] = "sasl_mechanism"
    options = _with_timeouts(options)
    return {names.get(key, key.replace(".", "_")): value for key, value in options.items()}


def validate_for_kafka_python(
    given: Mapping[str, Option], known: Mapping[str, Any]
) -> dict[str, Any]:
    """Convert text from the environment to the type of each default. Raises `UsageError`."""
    options = for_kafka_python(given)
    for key, value in options.items():
        if key not in known or key == "kafka_client":
            raise UsageError(f"kafka-python has no option {quoted(key)}{suggestion(key, known)}")
        if isinstance(known[key], bool):
            options[key] = _is_true(value)
        elif isinstance(known[key], int) and isinstance(value, str):
            if not value.isdecimal():
                raise UsageError(f"the option {quoted(key)} takes a whole number")
            options[key] = int(value)
        elif key in ("security_protocol", "sasl_mechanism"):
            options[key] = str(value).upper()
        elif key.startswith("ssl_") and key.endswith("file") and not Path(str(value)).is_file():
            raise UsageError(f"the option {quoted(key)} is not a file: {quoted(value)}")
    protocol = options.get("security_protocol", "PLAINTEXT")
    if protocol not in _PROTOCOLS:
        fix = suggestion(protocol, _PROTOCOLS)
        raise UsageError(f"unknown security_protocol {quoted(protocol)}{fix}")
    if protocol.startswith("SASL") != ("sasl_mechanism" in options):
        raise UsageError(
            'SASL needs both security_protocol ("SASL_SSL" or "SASL_PLAINTEXT") and '
            'sasl_mechanism ("PLAIN", "SCRAM-SHA-256" or "SCRAM-SHA-512")'
        )
    return options


def for_librdkafka(options: Mapping[str, Option]) -> dict[str, Any]:
    named = {
        key if "." in key or key == "log_level" else _RENAMED.get(key, key.replace("_", ".")): value
        for key, value in _with_timeouts(options).items()
    }
    if (check := named.pop("ssl.check.hostname", None)) is not None:
        named["ssl.endpoint.identification.algorithm"] = "https" if _is_true(check) else "none"
    return named


def session_seconds(options: Mapping[str, Option]) -> float:
    return int(for_kafka_python(options).get("session_timeout_ms", SESSION_TIMEOUT_MS)) / 1000


def _is_true(value: Option) -> bool:
    return str(value).lower() not in ("false", "0")


def without_secrets(text: object, options: Mapping[str, Option]) -> str:
    """A library's message on one line, with the value of every secret option hidden."""
    shown = str(text)
    for key, value in options.items():
        if _SECRET.search(key.lower()) and str(value):
            shown = shown.replace(str(value), "***")
    return " ".join(shown.split())[:500]  # enough for the cause, in a log line or a heartbeat


def _with_timeouts(options: Mapping[str, Option]) -> dict[str, Option]:
    """The group's other time-outs follow the session time-out, so that one option sets them all."""
    given = {key.replace(".", "_"): value for key, value in options.items()}
    session = str(given.get("session_timeout_ms", SESSION_TIMEOUT_MS))
    # In the "consumer" protocol the broker sets the times. The library rejects a bad number.
    if given.get("group_protocol") == "consumer" or not session.isdecimal():
        return dict(options)
    defaults = {
        "session_timeout_ms": int(session),
        "heartbeat_interval_ms": min(int(session) // 5, 3_000),  # 3 s is the libraries' default
        # A rebalance waits this long for a member that died in it. Ours never stop polling.
        "max_poll_interval_ms": 3 * int(session),
    }
    return override(defaults, options)
