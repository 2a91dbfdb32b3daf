"""The models that validate `bootstream.toml`."""

import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    field_validator,
    model_validator,
)

from bootstream.errors import UsageError, quoted, suggestion
from bootstream.schema import (
    Definition,
    Duration,
    ExperimentDefinition,
    Model,
    OneOrMany,
    check_name,
)
from bootstream_consumers.settings import InboxSource, OtlpSource, Source
from bootstream_service.config.alerts import Alert, check_http_url
from bootstream_service.config.experiments import check_separate, table_of, with_outcomes

_MIN_MEMORY_BYTES = 2_000_000  # An empty server uses about half of this.


def _token(token: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[!-~]+", token.get_secret_value()):
        raise ValueError("a token is one or more ASCII characters, with no spaces")
    return token


def _origin(origin: str) -> str:
    # A browser sends its origin in lower case, with no final slash.
    origin = origin.lower().removesuffix("/")
    if not re.fullmatch(r"\*|https?://[^/\s*]+", origin):
        raise ValueError(f'{quoted(origin)} is not an origin; write it as "https://shop.example"')
    return origin


def _public_url(url: str) -> str:
    if re.search("[?#@<>|]", check_http_url(url)):
        raise ValueError('give only the dashboard\'s address, as in "https://stats.example"')
    return url.rstrip("/")


def _host_name(name: str) -> str:
    if not re.fullmatch(r"\*|(\*\.)?[\w.-]+", name):
        raise ValueError(f'{quoted(name)} is not a host name; use "stats.example", with no port')
    return name.lower()


_KINDS = {model.model_fields["kind"].default: model for model in get_args(get_args(Source)[0])}


def _source(table: Any) -> Any:
    """Choose the model by `kind` here, as pydantic's errors mention tags and discriminators."""
    if not isinstance(table, Mapping):
        return table
    kind = str(table.get("kind", ""))
    if kind not in _KINDS:
        cause = f"no kind {quoted(kind)}" if kind else "kind is missing"
        raise ValueError(cause + suggestion(kind, _KINDS))
    return _KINDS[kind].model_validate(table)


def _top_key_elsewhere(table: Any) -> Any:
    if isinstance(table, Mapping) and "redis" in table:
        raise ValueError('"redis" belongs at the top of the file, above every [table]')
    return table


Token = Annotated[SecretStr, AfterValidator(_token)]


class Http(Model):
    """The `[http]` table."""

    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(8000, ge=0, le=65535)
    read_token: Token | None = None
    write_token: Token | None = None
    allow_anonymous: bool = False
    allowed_hosts: OneOrMany[Annotated[str, AfterValidator(_host_name)]] = ()
    cors_origins: OneOrMany[Annotated[str, AfterValidator(_origin)]] = ()
    public_url: Annotated[str, AfterValidator(_public_url)] | None = None


class Prometheus(Model):
    """The `[prometheus]` table."""

    windows: OneOrMany[Duration] = Field(("15m", "1h"), max_length=8)  # A scrape reads each one.

    @field_validator("windows")
    @classmethod
    def _distinct_and_positive(cls, windows: tuple[str, ...]) -> tuple[str, ...]:
        if "0" in windows:
            raise ValueError('a window must be longer than zero, such as "15m"')
        return tuple(dict.fromkeys(windows))


class Embedded(Model):
    """The `[embedded]` table."""

    max_memory_bytes: int | None = Field(None, lt=2**63)

    @field_validator("max_memory_bytes")
    @classmethod
    def _holds_a_server(cls, limit: int | None) -> int | None:
        if limit is not None and limit < _MIN_MEMORY_BYTES:
            raise ValueError(
                f"must be at least {_MIN_MEMORY_BYTES:_}; it is in bytes, so 2 GB is 2_000_000_000"
            )
        return limit


class Settings(Model):
    """The whole file. With no `redis`, commands use the embedded server."""

    redis: SecretStr | None = None
    embedded: Embedded = Field(default_factory=Embedded)
    sources: dict[str, Annotated[Source, BeforeValidator(_source)]] = Field(default_factory=dict)
    metric_tables: dict[str, Annotated[Definition, BeforeValidator(_top_key_elsewhere)]] = Field(
        default_factory=dict, alias="metrics"
    )
    experiments: dict[str, Annotated[ExperimentDefinition, BeforeValidator(_top_key_elsewhere)]] = (
        Field(default_factory=dict)
    )
    alerts: dict[str, Alert] = Field(default_factory=dict)
    http: Http = Field(default_factory=Http)
    prometheus: Prometheus = Field(default_factory=Prometheus)

    @cached_property
    def metrics(self) -> dict[str, Definition]:
        """Every metric by its name: those of `[metrics]`, then each experiment's outcomes."""
        return with_outcomes(self.metric_tables, self.experiments)

    @field_validator("redis")
    @classmethod
    def _not_empty(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None and not url.get_secret_value().strip():
            raise ValueError("is empty; give a URL, or leave the key out to use the embedded store")
        return url

    @field_validator("sources", "metric_tables", "experiments", "alerts", mode="before")
    @classmethod
    def _named_tables(cls, tables: Any) -> Any:
        if not isinstance(tables, Mapping) or not all(
            isinstance(table, Mapping | Model) for table in tables.values()
        ):
            raise ValueError(
                "each needs a table with a name: [sources.orders], [metrics.revenue], "
                "[experiments.checkout], [alerts.slow]"
            )
        return tables

    @model_validator(mode="after")
    def _one_store(self) -> Self:
        if self.redis is not None and "embedded" in self.model_fields_set:
            raise ValueError(
                "[embedded] has no effect when `redis` is set; delete the table, "
                "or delete `redis` to use the embedded server"
            )
        return self

    @model_validator(mode="after")
    def _one_source_for_each_signal(self) -> Self:
        owners: dict[str, str] = {}
        for name, source in self.sources.items():
            for signal in source.signals if isinstance(source, OtlpSource) else ():
                if (owner := owners.setdefault(signal, name)) != name:
                    raise ValueError(
                        f"sources {quoted(owner)} and {quoted(name)} both take /v1/{signal}; "
                        'keep one, or give each its own signals, as in signals = ["logs"]'
                    )
        return self

    @model_validator(mode="after")
    def _can_be_stored(self) -> Self:
        tables: dict[str, Mapping[str, Model]] = {
            "sources": self.sources,
            "metrics": self.metric_tables,
            "experiments": self.experiments,
            "alerts": self.alerts,
        }
        for table, names in tables.items():
            for name in names:
                try:
                    check_name(name)
                except UsageError as error:
                    raise ValueError(f"{table}: {error}") from None
        for name, metric in self.metrics.items():
            metric.check_live(name)
            if metric.stat or metric.method:
                from bootstream.questions.defaults import check_defaults  # late, as it loads scipy

                try:
                    check_defaults(metric)
                except UsageError as error:
                    table = f"experiments.{metric.join.name}" if metric.join else f"metrics.{name}"
                    raise ValueError(f"{table}.{error}") from None
        return self

    @model_validator(mode="after")
    def _alerts_can_be_asked(self) -> Self:
        """A metric that is not in this file may be in the store, from another one."""
        for name, alert in self.alerts.items():
            if alert.metric in self.metrics:
                try:
                    alert.check_metric(self.metrics[alert.metric])
                except UsageError as error:
                    raise ValueError(f"alerts.{name}.ask: {error}") from None
        return self

    def check_sources(self) -> None:
        """Raise `UsageError` if a source is not defined, or an experiment cannot read its own."""
        for name, experiment in self.experiments.items():
            if experiment.source is None:
                raise UsageError(
                    f'experiments.{name}: source is missing; add source = "NAME", the source of '
                    f"its exposures. Only `bootstream scorecard {name} --from FILE` needs none"
                )
            self._check_source(f"experiments.{name}", experiment.source)
        store_url = self.redis.get_secret_value() if self.redis else None
        for name, metric in self.metrics.items():
            for source in metric.sources:
                self._check_source(table_of(name, metric), source)
            check_separate(name, metric, self.sources, store_url)

    def _check_source(self, table: str, source: str) -> None:
        if source not in self.sources:
            fix = suggestion(source, self.sources) or "; add a [sources.NAME] table"
            raise UsageError(f"{table}.source: no source {quoted(source)}{fix}")

    def relative_to(self, folder: Path) -> Self:
        """With each descriptor set's path taken from this folder, and not the working one."""
        sources = dict(self.sources)
        for name, source in self.sources.items():
            if source.kind == "kafka" and (given := source.protobuf):
                moved = given.model_copy(
                    update={"descriptor_set": str(folder / given.descriptor_set)}
                )
                sources[name] = source.model_copy(update={"protobuf": moved})
        return self.model_copy(update={"sources": sources})

    def metrics_of(self, source: str) -> dict[str, Definition]:
        """The metrics that read from a source, by name."""
        return {name: metric for name, metric in self.metrics.items() if source in metric.sources}

    @property
    def inboxes(self) -> dict[str, InboxSource]:
        """The sources that take events over HTTP, by name."""
        return {name: it for name, it in self.sources.items() if isinstance(it, InboxSource)}
