"""Sending an alert's notices to its webhook, in order, until each is accepted.

The URL is a secret. No message here has it, or any text that an error or a reply may have made
from it.
"""

import json
import logging
import ssl
from collections.abc import Callable

import httpx

from bootstream.errors import quoted
from bootstream.schema import MINUTE
from bootstream_service.alerts.formats import Message
from bootstream_service.alerts.state import Notice, Outbox, State
from bootstream_service.alerts.stored import LEASE_RETRY_SECONDS, StoredState
from bootstream_service.config.alerts import Alert

log = logging.getLogger(__name__)

TIMEOUT_SECONDS = 7  # for each of connecting, sending and waiting, which together fit in the lease
_MAX_PAUSE = 5 * MINUTE  # between attempts; the first is a second, and each doubles it
_REFRESH_SECONDS = MINUTE  # as Prometheus does; Alertmanager forgets its alerts when it restarts
# These statuses reject the notice itself. It is dropped, as it would hold up all the later ones.
_REJECTIONS = (400, 413, 422)


class _Failure(Exception):
    def __init__(self, cause: str, *, is_final: bool = False, pause: int = 0) -> None:
        super().__init__(cause)
        self.is_final, self.pause = is_final, pause


def deliver(name: str, alert: Alert, stored: StoredState, dashboard: str) -> float:
    """Make the attempt that is due, if any. Returns the seconds until the next call. Blocks."""
    if wait := _wait(alert, stored.read(), stored.now()):
        return wait
    with stored.lease("delivery") as is_held:
        if not is_held:
            return LEASE_RETRY_SECONDS
        # Another process may have made the attempt before this one got the lease.
        state, now = stored.read(), stored.now()
        if wait := _wait(alert, state, now):
            return wait
        try:
            for notice in _unsent(alert, state, now):
                _post(Message(name, alert, notice, dashboard), now)
            _record(stored, lambda outbox: _delivered(outbox, notice, now))
        except _Failure as error:
            log.warning("alert %s: the webhook %s", quoted(name), failure := error)
            _record(stored, lambda outbox: _failed(outbox, notice, failure, stored.now()))
    return 0


def _outbox(state: State) -> Outbox:
    return state.outbox or Outbox()


def _unsent(alert: Alert, state: State, now: int) -> list[Notice]:
    """The oldest notice, or else for Alertmanager what is still firing."""
    if (waiting := _outbox(state).notices) or alert.format != "alertmanager":
        return list(waiting[:1])
    firing = [state.notice("firing", state.firing, now)] if state.firing else []
    return firing + ([state.notice("unknown", [], now)] if state.is_unknown_noticed else [])


def _wait(alert: Alert, state: State, now: int) -> int:
    """The seconds until the next attempt is due; 0 if it is due now."""
    if not _unsent(alert, state, now):
        return _REFRESH_SECONDS
    wait = _outbox(state).next_at - now
    # A longer wait means that the store's clock was set back, as after a failover.
    return wait if 0 < wait <= _MAX_PAUSE else 0


def _record(stored: StoredState, change: Callable[[Outbox], Outbox]) -> None:
    stored.change(lambda state: (state.model_copy(update={"outbox": change(_outbox(state))}), None))


def _without(outbox: Outbox, notice: Notice) -> tuple[Notice, ...]:
    return tuple(each for each in outbox.notices if each.id != notice.id)


def _delivered(outbox: Outbox, notice: Notice, now: int) -> Outbox:
    left = _without(outbox, notice)
    return Outbox(
        notices=left,
        next_at=0 if left else now + _REFRESH_SECONDS,
        delivered=outbox.delivered + len(outbox.notices) - len(left),
        dropped=outbox.dropped,
    )


def _failed(outbox: Outbox, notice: Notice, failure: _Failure, now: int) -> Outbox:
    left = _without(outbox, notice) if failure.is_final else outbox.notices
    return Outbox(
        notices=left,
        failures=outbox.failures + 1,
        error=f"the webhook {failure}",
        next_at=now + min(max(2 ** min(outbox.failures, 20), failure.pause), _MAX_PAUSE),
        delivered=outbox.delivered,
        dropped=outbox.dropped + len(outbox.notices) - len(left),
    )


def _post(message: Message, now: int) -> None:
    """Raises `_Failure`. A redirect is a failure, so a notice goes only where the settings say."""
    assert message.alert.webhook
    headers = {"Content-Type": "application/json", "Idempotency-Key": message.notice.id}
    body = json.dumps(message.body(now)).encode()
    try:
        url = httpx.URL(message.alert.webhook.get_secret_value())
        if message.alert.format == "alertmanager" and url.path == "/":
            url = url.copy_with(path="/api/v2/alerts")
        with httpx.stream(
            "POST", url, content=body, headers=headers, timeout=TIMEOUT_SECONDS
        ) as reply:
            status, pause = reply.status_code, reply.headers.get("retry-after", "")
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, ImportError) as error:
        raise _Failure(_cause(error)) from None
    if not httpx.codes.is_success(status):
        seconds = int(pause) if pause.isdecimal() and len(pause) < 10 else 0
        raise _Failure(f"answered {status}", is_final=status in _REJECTIONS, pause=seconds)


def _cause(error: BaseException) -> str:
    if isinstance(error, httpx.TimeoutException):
        return f"did not answer within {TIMEOUT_SECONDS} seconds"
    while inner := error.__cause__ or error.__context__:
        error = inner
    if isinstance(error, ssl.SSLError):
        return f"failed the TLS handshake ({error.reason})"
    cause = error.strerror if isinstance(error, OSError) else None
    return f"cannot be reached ({cause or type(error).__name__})"
