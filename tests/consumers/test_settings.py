import tomllib

import pytest

from bootstream.errors import UsageError
from bootstream_consumers.settings import KafkaSource
from bootstream_consumers.sources.kafka.options import (
    for_kafka_python,
    for_librdkafka,
    override,
    without_secrets,
)

REQUIRED = {"servers": "a:9092", "topic": "orders"}


def test_options_written_as_in_a_properties_file_work_for_both_clients():
    text = 'sasl.password = "horse"\nssl_check_hostname = false\nsession.timeout.ms = "6000"'
    source = KafkaSource.parse(
        REQUIRED | {"servers": "a:1, [::1]:2", "options": tomllib.loads(text)}
    )
    assert source.servers == ("a:1", "[::1]:2")
    assert for_kafka_python(source.options)["sasl_plain_password"] == "horse"
    assert for_librdkafka(source.options) == {
        "sasl.password": "horse",
        "ssl.endpoint.identification.algorithm": "none",
        "session.timeout.ms": "6000",
        "heartbeat.interval.ms": 1_200,
        "max.poll.interval.ms": 18_000,
    }
    assert without_secrets("refused\nhorse", source.options) == "refused ***"


def test_an_option_is_overridden_under_both_of_its_names():
    given = {"enable_auto_commit": True, "enable.auto.commit": True}
    options = override(given, {"enable_auto_commit": False})
    assert for_kafka_python(options)["enable_auto_commit"] is False
    assert for_librdkafka(options)["enable.auto.commit"] is False


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"topics": ["a"]}, 'did you mean "topic"'),
        ({"topic": "a b"}, "is not a topic name"),
        ({"servers": "SASL_SSL://ann:horse@a:1"}, '"host:port"'),
        ({"options": {"enable.auto.commit": True}}, "exactly-once depends"),
        ({"options": {"group_id": "mine"}}, "use the source's group"),
        ({"registry": "ann:horse@a:8081"}, "http://host:port"),
    ],
)
def test_a_bad_key_is_rejected_with_a_fix_and_no_secret(keys, message):
    with pytest.raises(UsageError, match=message) as raised:
        KafkaSource.parse(REQUIRED | keys)
    assert "horse" not in str(raised.value)
