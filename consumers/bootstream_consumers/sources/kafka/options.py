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
_PLAIN_NAMES = {dotted: name for name, dotted in _RENAMED.items()}
_PLAIN_NAMES["sasl.mechanisms"] = "sasl_mechanism"
_TRUTH = dict.fromkeys(("true", "1", "yes", "on"), True)
_TRUTH |= dict.fromkeys(("false", "0", "no", "off"), False)
_SECRET = re.compile(r"password|secret|token|jaas|key.pem|passphrase|proxy|oauthbearer.config")


def override(base: Mapping[str, Option], options: Mapping[str, Option]) -> dict[str, Option]:
    """Both, with `options` last, so that they win whichever library's names they have."""
    given = {key.replace(".", "_") for key in options}
    return {key: base[key] for key in base if key.replace(".", "_") not in given} | dict(options)


def plain_name(key: str) -> str:
    """An option's name as kafka-python would spell it."""
    dotted = key.replace("_", ".")
    return _PLAIN_NAMES.get(dotted, key.replace(".", "_"))


def for_kafka_python(options: Mapping[str, Option]) -> dict[str, Any]:
    return {plain_name(key): value for key, value in _with_timeouts(options).items()}


def validate_for_kafka_python(
    given: Mapping[str, Option], known: Mapping[str, Any]
) -> dict[str, Any]:
    """Convert text from the environment to the type of each default. Raises `UsageError`."""
    options = for_kafka_python(given)
    if str(options.pop("group_protocol", "classic")).lower() != "classic":
        raise UsageError(
            'kafka-python has only the classic group protocol; set client = "confluent"'
        )
    for key, value in options.items():
        if key not in known or key == "kafka_client":
            raise UsageError(f"kafka-python has no option {quoted(key)}{suggestion(key, known)}")
        if isinstance(known[key], bool):
            options[key] = _is_true(key, value)
        elif isinstance(known[key], int) and isinstance(value, str):
            if not value.isdecimal():
                raise UsageError(f"the option {quoted(key)} takes a whole number")
            options[key] = int(value)
        elif key in ("security_protocol", "sasl_mechanism"):
            options[key] = str(value).upper()
        elif key.startswith("ssl_") and key.endswith("file") and not Path(str(value)).is_file():
            raise UsageError(f"the option {quoted(key)} is not a file: {quoted(value)}")
    return options


def for_librdkafka(options: Mapping[str, Option]) -> dict[str, Any]:
    named = {
        key if "." in key or key == "log_level" else _RENAMED.get(key, key.replace("_", ".")): value
        for key, value in _with_timeouts(options).items()
    }
    if (check := named.pop("ssl.check.hostname", None)) is not None:
        checked = _is_true("ssl_check_hostname", check)
        named["ssl.endpoint.identification.algorithm"] = "https" if checked else "none"
    return named


def session_seconds(options: Mapping[str, Option]) -> float:
    return int(for_kafka_python(options).get("session_timeout_ms", SESSION_TIMEOUT_MS)) / 1000


def has_consumer_protocol(options: Mapping[str, Option]) -> bool:
    """Whether the group uses the protocol of KIP-848, in which the broker assigns partitions."""
    given = {plain_name(key): value for key, value in options.items()}
    return str(given.get("group_protocol")).lower() == "consumer"


def _is_true(key: str, value: Option) -> bool:
    if (truth := _TRUTH.get(str(value).lower())) is None:
        raise UsageError(f"the option {quoted(key)} takes true or false")
    return truth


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
    if has_consumer_protocol(options) or not session.isdecimal():
        return dict(options)
    defaults = {
        "session_timeout_ms": int(session),
        "heartbeat_interval_ms": min(int(session) // 5, 3_000),  # 3 s is the libraries' default
        # A rebalance waits this long for a member that died in it. Ours never stop polling.
        "max_poll_interval_ms": 3 * int(session),
    }
    return override(defaults, options)
