import pytest

from bootstream import UsageError
from bootstream.schema import Definition


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"entitys": ["user"]}, 'unknown key "entitys"; did you mean "entities"'),
        ({"retention": {"minutes": "1h"}}, 'did you mean "minute"'),
        ({"retention": {"minute": "30d"}}, "coarser tier must last at least as long"),
        ({"retention": "30d"}, "a length for each tier"),
        ({"filter": {"user": {"country": "DE"}}}, "put a dotted path in quotes"),
        ({"entities": list("abcde")}, "at most 4"),
        ({"entities": ["user", "user"]}, '"user" twice'),
        ({"distinct": True, "entities": ["user", "item"]}, "exactly one entity field"),
        ({"quantiles": True}, "needs a value"),
        ({"replicates": 10**9}, "replicates: should be less than or equal to 100000"),
        ({"value": "y", "covariates": [f"x{i}" for i in range(65)]}, "limit is 64"),
        ({"value": "y", "covariates": list("abcdefghijklmno"), "replicates": 10**5}, "64 MB"),
    ],
)
def test_an_invalid_definition_names_its_cause(keys, message):
    with pytest.raises(UsageError, match=message):
        Definition.parse(keys)


def test_only_keys_that_change_the_sums_count_as_differences():
    stored = Definition(value="y", entities=["user", "item"])
    free = {"description": "new", "max_groups": 5, "retention": {"minute": "1h"}, "source": "s"}
    assert not stored.differences(Definition(value="y", entities=["item", "user"], **free))
    found = stored.differences(Definition(value="x", entities=["user"]))
    assert [difference.split()[0] for difference in found] == ["value", "entities"]
