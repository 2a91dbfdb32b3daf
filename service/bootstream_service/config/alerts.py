"""The model that validates an `[alerts.NAME]` table."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from bootstream.errors import UsageError
from bootstream.schema import DAY, CompareQuery, Definition, Duration, EstimateQuery, Model, seconds

_BASELINES = ("baseline", "earlier", "baseline_since", "baseline_until")
_NOT_FOR_ALERTS = ("sort", "limit", "margin")
_FOR_COMPARISONS = CompareQuery.model_fields.keys() - EstimateQuery.model_fields.keys()


def check_http_url(url: str) -> str:
    """Raises `ValueError`, which does not show the URL."""
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or not url.isprintable() or " " in url:
        raise ValueError("is not a URL that starts with http:// or https:// and names a host")
    return url


def _webhook(url: SecretStr) -> SecretStr | None:
    """Empty means none, so that `${ALERT_URL:-}` can leave it out."""
    text = url.get_secret_value().strip()
    return SecretStr(check_http_url(text)) if text else None


def _question(given: Any) -> EstimateQuery | CompareQuery:
    if not isinstance(given, Mapping):
        raise ValueError('write it as a table, such as { stat = "p95", last = "15m" }')
    if keys := given.keys() & _NOT_FOR_ALERTS:
        raise ValueError(f"{min(keys)} is not for alerts, which test every row against a threshold")
    if any(given.get(key) is not None for key in _BASELINES):
        return CompareQuery.parse(given)
    if keys := given.keys() & _FOR_COMPARISONS:
        raise ValueError(f"{min(keys)} is for a comparison; also give baseline or earlier")
    return EstimateQuery.parse(given)


class Alert(Model):
    """It fires for each row of `ask` whose whole interval lies beyond `above` or `below`."""

    metric: str
    ask: Annotated[EstimateQuery | CompareQuery, BeforeValidator(_question)] = Field(
        default_factory=EstimateQuery
    )
    above: float | None = None
    below: float | None = None
    for_: Duration = Field("0", alias="for")
    every: Duration = "30s"
    webhook: Annotated[SecretStr, AfterValidator(_webhook)] | None = None
    format: Literal["json", "slack", "alertmanager"] = "json"

    @model_validator(mode="after")
    def _can_fire(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("give above or below, the value that an interval must lie beyond")
        if self.above is not None and self.below is not None and self.below > self.above:
            raise ValueError("below is greater than above, so nearly every value would fire")
        if not 0 < seconds(self.every) <= DAY:
            raise ValueError('every must be from "1s" to "1d"')
        return self

    @property
    def question(self) -> str:
        return "compare" if isinstance(self.ask, CompareQuery) else "estimate"

    def check_metric(self, definition: Definition) -> None:
        """Raises `UsageError` if a live metric with this definition cannot answer `ask`."""
        from bootstream.cells import TIERS, CellTable  # late, as these load numba and scipy
        from bootstream.questions.defaults import with_defaults
        from bootstream.questions.registry import QUESTIONS
        from bootstream.statistics import statistic_for

        if self.ask.windowed and definition.retention.is_off:
            raise UsageError("a window needs time buckets, and the metric's retention keeps none")
        # A live metric with no time field takes the times of its messages.
        empty = CellTable(self.metric, definition.model_copy(update={"time": "time"}))
        QUESTIONS[self.question].ask(empty, asked := with_defaults(self.ask, definition))
        if not (isinstance(asked, CompareQuery) and asked.last and asked.earlier):
            return
        length, lag = seconds(asked.last), seconds(asked.earlier)
        kept = {width: seconds(getattr(definition.retention, t)) for t, width in TIERS.items()}
        if statistic_for(asked.stat, definition).is_total and not any(
            length % width == lag % width == 0 and kept[width] >= length + lag for width in kept
        ):
            raise UsageError(
                f"a {asked.stat} needs a baseline of exactly {asked.last}, and retention keeps no "
                f"such time buckets from {asked.earlier} before; keep the finer ones for longer"
            )
