"""Logs on standard error, as lines for people or as JSON."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Literal, TextIO

from bootstream.errors import printable

LogFormat = Literal["text", "json"]


def inert(text: str) -> str:
    """The text with its control characters spelled out, so that a terminal obeys none."""
    return "\n".join(map(printable, text.split("\n")))


def inert_json(document: str) -> str:
    """JSON leaves some control characters as they are, and a terminal may obey them."""
    return document.translate({code: f"\\u{code:04x}" for code in range(0x7F, 0xA0)})


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return inert(super().format(record))


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class _StandardError(logging.StreamHandler[TextIO]):
    """Looks the stream up for each line, since a progress bar replaces it while it is drawn."""

    def emit(self, record: logging.LogRecord) -> None:
        self.stream = sys.stderr
        super().emit(record)


def configure_logs(form: LogFormat | None = None) -> None:
    """With no form, bare messages: for a command that answers and ends."""
    layout = "%(asctime)s %(levelname)-7s %(message)s" if form else None
    handler = _StandardError()
    handler.name = form
    handler.setFormatter(_Json() if form == "json" else _Text(layout, "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    for package in ("bootstream", "bootstream_consumers", "bootstream_service"):
        logging.getLogger(package).setLevel(logging.INFO)
    # The client logs every retry. Consumers report an outage once, with its cause.
    logging.getLogger("kafka").setLevel(logging.CRITICAL)


def log_format() -> LogFormat:
    """The format that `configure_logs` set for this process."""
    return "json" if any(handler.name == "json" for handler in logging.root.handlers) else "text"


def report(error: Exception) -> None:
    """Say why a command failed, in the form that its logs have."""
    message = str(error)
    if isinstance(error, OSError) and error.strerror:
        message = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if log_format() == "json":
        logging.getLogger("bootstream").error("%s", message)
    else:
        print(f"error: {inert(message)}", file=sys.stderr)
