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


def test_two_sources_may_not_name_one_stream_but_may_name_topics_of_two_clusters(read):
    clusters = SHOP.replace('"a:9092", topic = "orders"', '"b:9092", topic = "events"')
    assert read(clusters).metrics["checkout.revenue"].sources == ("events", "orders")
    streams = clusters.replace('"kafka"', '"redis-stream"').replace("topic", "stream")
    with pytest.raises(UsageError, match='reads the stream "events"'):
        read(streams.replace('servers = "a:9092",', "").replace('servers = "b:9092",', ""))


def test_an_alert_on_an_outcome_is_checked_against_it(read):
    alert = '[alerts.a]\nmetric = "checkout.revenue"\nbelow = 0\nask = { by = "%s" }'
    assert read(SHOP + alert % "arm").alerts["a"].metric == "checkout.revenue"
    with pytest.raises(UsageError, match=r'alerts\.a\.ask: .*"arms"'):
        read(SHOP + alert % "arms")


def test_the_manual_names_every_key_of_an_experiment(request):
    page = (request.config.rootpath / "docs" / "settings.md").read_text()
    keys = [*ExperimentDefinition.model_fields, *Outcome.model_fields]
    assert [key for key in keys if f"`{key}`" not in page] == []
