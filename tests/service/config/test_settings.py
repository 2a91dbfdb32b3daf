import codecs

import pytest

from bootstream.errors import UsageError
from bootstream.schema import Definition
from bootstream_consumers.settings import (
    HttpSource,
    KafkaSource,
    OtlpSource,
    Protobuf,
    RedisStreamSource,
)
from bootstream_service.config.file import read_settings
from bootstream_service.config.settings import Embedded, Http, Prometheus

SHOP = """\
redis = "redis://localhost:6379/0"

[sources.orders]
kind = "kafka"
servers = ["localhost:9092"]
topic = "orders"

[metrics.revenue]
source = "orders"
value = "größe"
entities = ["user_id", "product_id"]
description = '''two
lines'''
"""


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "bootstream.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_settings(path, **options)

    return read


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_settings_read_the_same_however_they_were_saved(read, mark, encoding, line_end):
    settings = read(mark + SHOP.replace("\n", line_end).encode(encoding))
    assert settings.redis.get_secret_value() == "redis://localhost:6379/0"
    assert settings.metrics["revenue"].value == "größe"
    assert settings.metrics["revenue"].description == "two\nlines"


def test_a_code_page_is_not_guessed(read):
    with pytest.raises(UsageError, match="line 10 is not UTF-8; save the file as UTF-8"):
        read(SHOP.encode("windows-1252"))


def test_any_string_reads_the_environment(read, monkeypatch):
    monkeypatch.setenv("BROKER", "kafka-1")
    monkeypatch.setenv("PORT", "9000")
    monkeypatch.setenv("TOKEN", 'a"b\\1${PORT}')
    monkeypatch.delenv("TOPIC", raising=False)
    settings = read(
        """
        http = { port = "${PORT}", read_token = "${TOKEN}" }
        sources.s = { kind = "kafka", servers = ["${BROKER}:${PORT}"], topic = "${TOPIC:-orders}" }
        metrics.m = { description = "$${PORT} costs $5" }
        """
    )
    assert settings.http.port == 9000
    assert settings.http.read_token.get_secret_value() == 'a"b\\1${PORT}'
    assert settings.sources["s"].servers == ("kafka-1:9000",)
    assert settings.sources["s"].topic == ("orders",)
    assert settings.metrics["m"].description == "${PORT} costs $5"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('reddis = "x"', 'unknown key "reddis"; did you mean "redis"?'),
        ("[metric.a]", 'did you mean "metrics"?'),
        ("[metrics.a]\nentites = []", 'metrics.a: unknown key "entites"; did you mean "entities"?'),
        ('[http]\nread-token = "x"', 'http: unknown key "read-token"; did you mean "read_token"?'),
        ('[metrics.a]\nredis = "x"', '"redis" belongs at the top of the file'),
        ('[sources.s]\nkind = "http"\ntopic = "t"', 'sources.s: unknown key "topic"'),
        ('[sources.s]\nkind = "kafak"', 'sources.s: no kind "kafak"; did you mean "kafka"?'),
        ('[sources.s]\ntopic = "t"', 'sources.s: kind is missing; choose from "kafka"'),
        ('[sources.s]\nkind = "kafka"\nservers = "a:1"', "sources.s.topic: "),
        ('[sources.shop]\nkind = "http"\n[metrics.a]\nsource = "shops"', 'did you mean "shop"?'),
        ('[metrics]\nvalue = "amount"', "[metrics.revenue]"),
        ('[[metrics]]\nvalue = "amount"', "[metrics.revenue]"),
        ('[metrics."a b"]', '"a b"'),
        ('[metrics.a]\nweights = "multinomial"', "multinomial"),
        ("[metrics.a]\nvalue = amount", "text goes in quotes"),
        ("[metrics.a]\nvalue = “amount”", "curly quotes"),
        ("[metrics.a]\nbinary = True", "lower case"),
        (
            'redis = "${NOT_SET_ANYWHERE}"',
            "redis: the environment variable NOT_SET_ANYWHERE is not",
        ),
        ('redis = "${NOT SET}"', "must start a ${NAME}"),
        ("[embedded]\nmax_memory_bytes = 512", "embedded.max_memory_bytes: must be at least"),
        ('[embedded]\nmax_memory_bytes = "2GB"', "embedded.max_memory_bytes: should be a valid"),
        ("[embedded]\nmax_memory = 1", 'did you mean "max_memory_bytes"?'),
        ('redis = "redis://a"\n[embedded]', "[embedded] has no effect when `redis` is set"),
        ('redis = ""', "redis: is empty"),
        ('[http]\nread_token = ""', "http.read_token: a token is"),
        ('[http]\ncors_origins = "shop.example"', "is not an origin"),
        ('[http]\nallowed_hosts = "stats.example:80"', "with no port"),
        ('[prometheus]\nwindows = ["soon"]', "is not a duration"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_place(read, content, message):
    with pytest.raises(UsageError, match=r"bootstream\.toml: ") as error:
        read(content)
    assert message in str(error.value)


@pytest.mark.parametrize(
    "content",
    [
        "redis = redis://:hunter2@localhost",
        'redis = ["redis://:hunter2@localhost"]',
        'http.read_token = "hunter2 "',
        'http.write_token = "hunter2${"',
    ],
)
def test_an_error_never_shows_a_secret(read, content):
    with pytest.raises(UsageError) as error:
        read(content)
    assert "hunter2" not in str(error.value)


def test_settings_do_not_print_their_secrets(read):
    settings = read('redis = "redis://:hunter2@localhost"\nhttp.read_token = "hunter2"')
    assert "hunter2" not in f"{settings} {settings!r}"


def test_asking_a_question_needs_no_secret_of_a_source(read):
    settings = read(SHOP.replace("localhost:9092", "${NOT_SET_ANYWHERE}"), only=["redis"])
    assert settings.redis.get_secret_value() == "redis://localhost:6379/0"
    with pytest.raises(UsageError, match='did you mean "redis"'):
        read(SHOP.replace("redis =", "reddis ="), only=["redis"])


def test_a_command_that_reads_redis_reads_the_embedded_table_too(read):
    settings = read("embedded.max_memory_bytes = 5_000_000", only=["redis", "metrics"])
    assert settings.embedded.max_memory_bytes == 5_000_000


def test_the_manual_names_every_key(request):
    page = (request.config.rootpath / "docs" / "settings.md").read_text()
    tables = (Definition, Embedded, Http, Prometheus, KafkaSource, RedisStreamSource, HttpSource)
    tables += (OtlpSource, Protobuf)
    assert [key for table in tables for key in table.model_fields if f"`{key}`" not in page] == []


def test_a_default_statistic_that_the_metric_does_not_keep_is_refused(read):
    with pytest.raises(UsageError, match=r"metrics\.revenue\.stat: p95 needs .* quantiles"):
        read(SHOP + 'stat = "p95"')
