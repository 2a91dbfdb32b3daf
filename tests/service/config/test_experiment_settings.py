from contextlib import nullcontext

import pytest

from bootstream.errors import UsageError
from bootstream.schema import ExperimentDefinition, Outcome
from bootstream_service.config.file import FOR_CONSUMERS, read_settings

SHOP = """
sources.events = { kind = "kafka", servers = "a:9092", topic = "events" }
sources.orders = { kind = "kafka", servers = "a:9092", topic = "orders" }
metrics.visits = { source = "events" }

[experiments.checkout]
source = "events"
entity = "user"
variant = "arm"
time = "at"
outcomes.clicks = { filter = { event = "click" } }
outcomes.revenue = { source = "orders", value = "total" }
"""


@pytest.fixture
def read(tmp_path):
    def read(content, only=None):
        path = tmp_path / "bootstream.toml"
        path.write_text(content)
        return read_settings(path, only)

    return read


@pytest.mark.parametrize("only", [None, FOR_CONSUMERS, ["redis", "metrics"]])
def test_each_outcome_is_one_of_the_metrics(read, only):
    assert list(read(SHOP, only).metrics) == ["visits", "checkout.clicks", "checkout.revenue"]


def test_an_outcome_is_fed_by_its_own_source_and_by_that_of_the_exposures(read):
    settings = read(SHOP)
    assert list(settings.metrics_of("events")) == ["visits", "checkout.clicks", "checkout.revenue"]
    assert list(settings.metrics_of("orders")) == ["checkout.revenue"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("metrics.visits", 'metrics."checkout.clicks"', "so is [metrics.checkout.clicks]; rename"),
        (
            'source = "orders"',
            'source = "order"',
            'outcomes.revenue.source: no source "order"; did',
        ),
        (
            '\nsource = "events"',
            '\nsource = "event"',
            'checkout.source: no source "event"; did you',
        ),
        ('\nsource = "events"', "", "experiments.checkout: source is missing"),
        ('topic = "orders"', 'topic = ["orders", "events"]', 'reads the topic "events", as the'),
        ("outcomes.clicks", "outcomes." + "c" * 95, "has 104 characters, and the limit is 100"),
        ("experiments.checkout", 'experiments."a b"', 'experiments: "a b" cannot be a name'),
        ("experiments.checkout", "experiments", "[experiments.checkout]"),
        ("experiments.checkout", "experiment.checkout", 'did you mean "experiments"?'),
        ('entity = "user"', 'entities = "user"', 'checkout: unknown key "entities"; did you mean'),
        ('entity = "user"', "", "experiments.checkout.entity: "),
        ('value = "total"', 'value = "t", fields.t = "1 +"', "checkout.outcomes.revenue: "),
        ('time = "at"', 'time = "at"\nmethod = "exact"', "experiments.checkout.method: "),
        ('time = "at"', 'time = "at"\nredis = "x"', '"redis" belongs at the top'),
    ],
)
def test_a_mistake_in_an_experiment_is_named_with_its_place(read, old, new, message):
    with pytest.raises(UsageError, match=r"bootstream\.toml: ") as error:
        read(SHOP.replace(old, new))
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("first", "second", "is_same"),
    [
        ('servers = "a:9092"', 'servers = "b:9092"', False),
        ('servers = "a:9092"', 'servers = "a:9093"', False),
        ('servers = "a:9092"', 'servers = "b:1,A."', True),
        ('servers = "localhost:9092"', 'servers = "[::1]"', True),
        ("", "", True),
        ("", 'redis = "redis://:secret@127.0.0.1:6379/0"', True),
        ("", 'redis = "redis://localhost/1"', False),
        ('redis = "unix:///a"', 'redis = "unix:///a?db=0"', True),
    ],
)
def test_two_sources_may_not_read_one_log_however_its_server_is_spelt(read, first, second, is_same):
    log = '"kafka"\ntopic' if "servers" in first else '"redis-stream"\nstream'
    text = 'redis = "redis://localhost"\n' + SHOP[SHOP.index("metrics") :]
    for name, server in ("events", first), ("orders", second):
        text += f'[sources.{name}]\nkind = {log} = "log"\n{server}\n'
    with pytest.raises(UsageError, match=r'reads the \w+ "log"') if is_same else nullcontext():
        assert read(text).metrics["checkout.revenue"].sources == ("events", "orders")


def test_an_alert_on_an_outcome_is_checked_against_it(read):
    alert = '[alerts.a]\nmetric = "checkout.revenue"\nbelow = 0\nask = { by = "%s" }'
    assert read(SHOP + alert % "arm").alerts["a"].metric == "checkout.revenue"
    with pytest.raises(UsageError, match=r'alerts\.a\.ask: .*"arms"'):
        read(SHOP + alert % "arms")


def test_the_manual_names_every_key_of_an_experiment(request):
    page = (request.config.rootpath / "docs" / "settings.md").read_text()
    keys = [*ExperimentDefinition.model_fields, *Outcome.model_fields]
    assert [key for key in keys if f"`{key}`" not in page] == []
