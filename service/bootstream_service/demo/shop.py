"""A simulated shop that tests two changes against a control. All its numbers are invented."""

from typing import Any

import numpy as np

VISITS_PER_SECOND = 10
LIFT = 0.15
"""The true relative effect of free shipping on the amount of an order."""
_USERS, _PRODUCTS = 30_000, 2_000
_VARIANTS = ("control", "free-shipping", "new-layout")
# The true effects, by variant. Free shipping sells more; the new layout is only slower.
_AMOUNT, _ORDERS, _LOAD = np.array([[1, 1 + LIFT, 1], [1, 1.1, 1], [1, 1, 1.12]])
_COUNTRIES, _COUNTRY_SHARE, _COUNTRY_AMOUNT = ("US", "DE", "JP"), (0.5, 0.3, 0.2), (1.1, 0.9, 1.0)
_INVALID_SHARE = 0.001
_DEFECTS: tuple[dict[str, Any], ...] = ({"amount": "twelve"}, {"user_id": None}, {"ts": "soon"})


class Shop:
    """Each user keeps a variant and a spending level, and each product a price."""

    def __init__(self, seed: int = 0) -> None:
        self._random = random = np.random.default_rng(seed)
        activity, popularity = random.lognormal(0, 1.1, _USERS), 1 / (np.arange(_PRODUCTS) + 20)
        self._user_share = activity / activity.sum()
        self._variant = random.integers(len(_VARIANTS), size=_USERS)
        self._country = random.choice(len(_COUNTRIES), _USERS, p=_COUNTRY_SHARE)
        self._spend = random.lognormal(0, 0.45, _USERS) * np.take(_COUNTRY_AMOUNT, self._country)
        self._past_spend = 40 * self._spend * random.lognormal(0, 0.2, _USERS)
        self._order_rate = random.beta(3, 7, _USERS)
        self._slowness = random.lognormal(0, 0.35, _USERS)
        self._product_share = popularity / popularity.sum()
        self._price = random.lognormal(np.log(35), 0.3, _PRODUCTS)

    def visits(self, since: float, until: float) -> list[dict[str, Any]]:
        """The visits between two times in epoch seconds, in order, a few of them invalid."""
        random = self._random
        n = random.poisson(VISITS_PER_SECOND * (until - since))
        user = random.choice(_USERS, n, p=self._user_share)
        product = random.choice(_PRODUCTS, n, p=self._product_share)
        variant = self._variant[user]
        ordered = random.random(n) < self._order_rate[user] * _ORDERS[variant]
        amount = self._price[product] * self._spend[user] * random.lognormal(0, 0.15, n)
        load = 350 * self._slowness[user] * random.lognormal(0, 0.3, n)
        columns = {
            "ts": np.sort(random.uniform(since, until, n)).round(3),
            "user_id": np.array([f"u{number}" for number in user]),
            "product_id": np.array([f"p{number}" for number in product]),
            "variant": np.take(_VARIANTS, variant),
            "country": np.take(_COUNTRIES, self._country[user]),
            "past_spend": self._past_spend[user].round(2),
            "ordered": ordered,
            "amount": (ordered * amount * _AMOUNT[variant]).round(2),
            "load_ms": (load * _LOAD[variant]).round().astype(int),
        }
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        visits = [dict(zip(columns, row, strict=True)) for row in rows]
        for index in np.flatnonzero(random.random(n) < _INVALID_SHARE):
            visits[index] |= _DEFECTS[random.integers(len(_DEFECTS))]
        return visits
