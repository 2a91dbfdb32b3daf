import copy
import pickle

import pytest

from bootstream import Bootstrap

EVENTS = [{"x": n % 7, "z": n % 5, "arm": "AB"[n % 2]} for n in range(100)]


@pytest.mark.parametrize(
    "ask", [Bootstrap.estimate, Bootstrap.regress, lambda metric: metric.compare(baseline="A")]
)
def test_an_answer_can_be_pickled_and_copied(ask):
    answer = ask(Bootstrap(value="x", covariates=["z"], group_by=["arm"]).update(EVENTS))
    for again in pickle.loads(pickle.dumps(answer)), copy.deepcopy(answer):
        assert (type(again), again, str(again)) == (type(answer), answer, str(answer))
