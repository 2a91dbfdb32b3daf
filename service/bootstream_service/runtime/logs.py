"""Logs on standard error, as lines for people or as JSON."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Literal, TextIO

from bootstream.errors import printable

LogFormat = Literal["text", "json"]


def escape_controls(text: str) -> str:
    """Escape control characters other than newline, so that a terminal does not act on them."""
    return "\n".join(map(printable, text.split("\n")))


def escape_json_controls(document: str) -> str:
    """Escape DEL and the C1 controls, which JSON allows and a terminal may act on."""
    return document.translate({code: f"\\u{code:04x}" for code in range(0x7F, 0xA0)})


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return escape_controls(super().format(record))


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
    """Replace the root handlers. With no `form`, log only the message, for short commands."""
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


def warn(message: str, form: LogFormat | None) -> None:
    """Write a warning to standard error, before the command has configured its logs."""
    if form == "json":
        configure_logs(form)
        logging.getLogger("bootstream").warning("%s", message)
    else:
        print(f"warning: {escape_controls(message)}", file=sys.stderr)


def report(error: Exception) -> None:
    """Write why a command failed to standard error, in the format of its logs."""
    message = str(error)
    if isinstance(error, OSError) and error.strerror:
        message = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if log_format() == "json":
        logging.getLogger("bootstream").error("%s", message)
    else:
        print(f"error: {escape_controls(message)}", file=sys.stderr)
