"""The results for which Bootstream draws from numpy's random streams.

numpy may change those streams. If `numpy` below differs from its record, that is the cause of the
other differences in this part, and no other part rests on them.
"""

import numpy as np

from bootstream import Bootstrap, weight_matrix
from tests.compatibility.release_0_1.orders import COLUMNS, ORDERS, bell
from tests.compatibility.release_0_1.outputs import brief, whole
from tests.compatibility.release_0_1.questions import KEYS, PARAMETERS


def run():
    keys = {"value": "amount", "group_by": "variant", "covariates": "before", "replicates": 64}
    plain = Bootstrap(**keys).update(ORDERS)
    paid = Bootstrap(value="paid", binary=True, replicates=64).update(ORDERS)
    classic = Bootstrap(weights="multinomial", **keys).update(ORDERS)
    users = Bootstrap(weights="multinomial", entities="user", **keys).update(ORDERS)
    wide = [
        {"vector": [bell("wide", row, axis) for axis in range(40)], "model": "ab"[row % 2]}
        for row in range(30)
    ]
    matrix = weight_matrix({"user": COLUMNS["user"]}, replicates=20, weights="multinomial")
    return {
        "numpy": _streams(),
        "parametric": brief(plain.estimate(method="parametric")),
        "parametric comparison": brief(plain.compare("std", method="parametric")),
        "parametric regression": brief(plain.regress(method="parametric")),
        "parametric share": brief(paid.estimate(method="parametric")),
        "posterior": brief(paid.replicates(method="posterior")),
        "multinomial": brief(classic.compare(method="percentile")),
        "multinomial entities": brief(users.estimate()),
        "multinomial matrix": matrix[0].tolist(),
        "sum without entities": brief((plain + plain).estimate()),
        "drift": whole(Bootstrap(**KEYS).update(ORDERS).drift(**PARAMETERS["drift"])),
        "projected drift": whole(Bootstrap(vector="vector", group_by="model").update(wide).drift()),
    }


def _streams():
    random = np.random.default_rng(0)
    order = [*random.permutation(5).tolist(), *random.permuted(np.arange(5)).tolist()]
    return [random.random(), random.standard_normal(), random.chisquare(9), order]
