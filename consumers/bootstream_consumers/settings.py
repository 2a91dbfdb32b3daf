"""The keys of a `[sources.NAME]` table. Importing this loads no client library."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from bootstream.errors import quoted
from bootstream.schema import Model, OneOrMany

Start = Annotated[
    Literal["earliest", "latest"], Field(description="Where a metric with no position begins.")
]
Signal = Literal["traces", "logs"]
Option = str | bool | int | float | tuple[int, ...]

_SAFETY = "exactly-once depends on the value that Bootstream gives it"
_RESERVED_OPTIONS = {
    "bootstrap_servers": "use the source's servers",
    "metadata_broker_list": "use the source's servers",
    "group_id": "use the source's group",
    "auto_offset_reset": "use the source's start",
    "value_deserializer": "use the source's registry",
    "key_deserializer": "keys are not read",
    "sasl_oauth_token_provider": "use sasl.oauthbearer.token.endpoint.url and a client's secret",
    "enable_auto_commit": _SAFETY,
    "isolation_level": _SAFETY,
    "enable_partition_eof": _SAFETY,
}


def _topic(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError(f'{quoted(name)} is not a topic name; use letters, digits, ".", "_", "-"')
    return name


def _server(address: str) -> str:
    found = re.fullmatch(r"(?:[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::([0-9]{1,5}))?", address.strip())
    if not found or int(found[1] or 0) > 65_535:
        raise ValueError('write each server as "host:port", with no scheme or password')
    return found[0]


class Registry(Model):
    """A schema registry. A URL alone may be given in place of the table."""

    url: str = Field(repr=False)
    username: str | None = None
    password: SecretStr | None = None
    ca_file: str | None = Field(None, description="Certificates to trust, in PEM form.")
    context: str | None = Field(None, description="The schema context that producers use.")

    @model_validator(mode="before")
    @classmethod
    def _from_url(cls, given: Any) -> Any:
        return {"url": given} if isinstance(given, str) else given

    @field_validator("url")
    @classmethod
    def _is_http(cls, url: str) -> str:
        if not re.match(r"https?://[^/\s]", url):
            raise ValueError('write it as "http://host:port" or "https://host:port"')
        return url

    @field_validator("context")
    @classmethod
    def _is_context(cls, context: str | None) -> str | None:
        if context is None:
            return None
        if not re.fullmatch(r"\.|\.?[\w-][\w.-]*", context):
            raise ValueError('write it as ".name", or as "." for the default context')
        return "." + context.removeprefix(".")


class Protobuf(Model):
    """The type of a topic's messages, where no registry gives it."""

    descriptor_set: str = Field(min_length=1, description="The file that protoc has written.")
    message: str = Field(min_length=1, description="The type's name, with its package.")


class KafkaSource(Model):
    kind: Literal["kafka"] = "kafka"
    servers: OneOrMany[Annotated[str, AfterValidator(_server)]] = Field(min_length=1)
    topic: OneOrMany[Annotated[str, AfterValidator(_topic)]] = Field(
        min_length=1, description="One topic, or a list."
    )
    start: Start = "earliest"
    group: str | None = Field(
        None, min_length=1, description="By default, one for this store and these metrics."
    )
    client: Literal["kafka-python", "confluent"] = "kafka-python"
    registry: Registry | None = None
    protobuf: Protobuf | None = None
    options: dict[str, Option] = Field(
        default_factory=dict, repr=False, description="Passed to the client: TLS, SASL, time-outs."
    )

    @field_validator("servers", mode="before")
    @classmethod
    def _split_at_commas(cls, given: Any) -> Any:
        return given.split(",") if isinstance(given, str) else given

    @field_validator("options", mode="before")
    @classmethod
    def _flatten(cls, given: Any) -> Any:
        """TOML reads an unquoted `sasl.username` as a table within a table."""
        if not isinstance(given, dict):
            return given
        flat: dict[str, Any] = {}
        for key, value in given.items():
            if isinstance(value, dict):
                flat |= {f"{key}.{inner}": leaf for inner, leaf in cls._flatten(value).items()}
            else:
                flat[key] = value
        return flat

    @field_validator("options")
    @classmethod
    def _not_reserved(cls, options: dict[str, Option]) -> dict[str, Option]:
        for key in options:
            if reason := _RESERVED_OPTIONS.get(key.replace(".", "_")):
                raise ValueError(f"{quoted(key)} cannot be set here: {reason}")
        return options

    @model_validator(mode="after")
    def _one_kind_of_schema(self) -> Self:
        if self.registry and self.protobuf:
            raise ValueError("registry and protobuf both give the messages' schema; remove one")
        return self


class RedisStreamSource(Model):
    kind: Literal["redis-stream"] = "redis-stream"
    stream: str = Field(min_length=1, max_length=512)
    field: str | None = Field(
        None, min_length=1, description="The field of an entry that holds its events as JSON."
    )
    start: Start = "earliest"
    redis: str | None = Field(
        None, repr=False, description="The stream's server, if it is not the store's."
    )


class InboxSource(Model):
    """A source whose events are sent to Bootstream, and wait in the store."""

    max_backlog_bytes: int = Field(
        256 * 2**20, ge=1, description="With this much unread, further requests are rejected."
    )
    start: ClassVar[str] = "earliest"


class HttpSource(InboxSource):
    kind: Literal["http"] = "http"


class OtlpSource(InboxSource):
    kind: Literal["otlp"] = "otlp"
    signals: OneOrMany[Signal] = Field(
        get_args(Signal), min_length=1, description="What it takes: traces, logs or both."
    )


Source = Annotated[
    KafkaSource | RedisStreamSource | HttpSource | OtlpSource, Field(discriminator="kind")
]
