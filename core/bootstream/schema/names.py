"""The names that metrics and sources may have. They appear in Redis keys and in URLs."""

import re

from bootstream.errors import UsageError, quoted


def is_name(name: str) -> bool:
    """Whether it is a valid name for a metric or a source."""
    return bool(re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}", name))


def check_name(name: str) -> None:
    """Raises `UsageError` unless `is_name` accepts the name."""
    if not is_name(name):
        raise UsageError(
            f"{quoted(name)} cannot be a name; use up to 100 letters, digits, and _ . - "
            "(not starting with . or -)"
        )
