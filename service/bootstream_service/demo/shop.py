"""A simulated shop that tests two changes against a control. All its numbers are invented."""

from typing import Any

import numpy as np

VISITS_PER_SECOND = 4
LIFT, MORE_ORDERS = 0.15, 0.1
"""The true relative effects of free shipping: on the amount of an order, and on their number."""
MORE_ERRORS = 0.5
"""The true relative effect of the new layout on the number of errors."""
_USERS, _PRODUCTS = 15_000, 2_000
_VARIANTS = ("control", "free-shipping", "new-layout")
# The true effects, by variant. Free shipping sells more; the new layout is slower, and fails more.
_AMOUNT, _ORDERS, _LOAD, _ERRORS = np.array(
    [[1, 1 + LIFT, 1], [1, 1 + MORE_ORDERS, 1], [1, 1, 1.12], [1, 1, 1 + MORE_ERRORS]]
)
_ERROR_RATE = 0.05
_COUNTRIES, _COUNTRY_SHARE, _COUNTRY_AMOUNT = ("US", "DE", "JP"), (0.5, 0.3, 0.2), (1.1, 0.9, 1.0)
_INVALID_SHARE = 0.001
_DEFECTS: tuple[dict[str, Any], ...] = ({"amount": "twelve"}, {"user_id": None}, {"ts": "soon"})

Event = dict[str, Any]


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
        self._exposed: set[str] = set()

    def earlier_orders(self, since: float, until: float) -> list[Event]:
        """The orders of a time before the experiment, when everyone saw the control."""
        visits = self._visits(since, until, np.zeros_like(self._variant))
        return [_order(visit) for visit in visits if visit["ordered"]]

    def events(self, since: float, until: float) -> list[Event]:
        """The events between two times in epoch seconds, in order. Ask for each time only once.

        A user's first visit also gives an exposure. Orders and errors do not name the variant.
        """
        events, random = [], self._random
        for visit in self._visits(since, until, self._variant):
            who = {"ts": visit["ts"], "user_id": visit["user_id"]}
            if visit["user_id"] not in self._exposed:
                self._exposed.add(visit["user_id"])
                seen = {"variant": visit["variant"], "country": visit["country"]}
                events.append({"event": "exposure", **who, **seen})
            if visit.pop("failed"):
                events.append({"event": "error", **who})
            if visit["ordered"]:
                events.append(_order(visit))
            if random.random() < _INVALID_SHARE:
                visit.update(_DEFECTS[random.integers(len(_DEFECTS))])
            events.append(visit)
        return events

    def _visits(self, since: float, until: float, variants: np.ndarray) -> list[Event]:
        random = self._random
        n = random.poisson(VISITS_PER_SECOND * (until - since))
        user = random.choice(_USERS, n, p=self._user_share)
        product = random.choice(_PRODUCTS, n, p=self._product_share)
        variant = variants[user]
        ordered = random.random(n) < self._order_rate[user] * _ORDERS[variant]
        amount = self._price[product] * self._spend[user] * random.lognormal(0, 0.15, n)
        load = 350 * self._slowness[user] * random.lognormal(0, 0.3, n)
        columns = {
            "event": np.full(n, "visit"),
            "ts": np.sort(random.uniform(since, until, n)).round(3),
            "user_id": np.array([f"u{number}" for number in user.tolist()]),
            "product_id": np.array([f"p{number}" for number in product.tolist()]),
            "variant": np.take(_VARIANTS, variant),
            "country": np.take(_COUNTRIES, self._country[user]),
            "past_spend": self._past_spend[user].round(2),
            "ordered": ordered,
            "amount": (ordered * amount * _AMOUNT[variant]).round(2),
            "load_ms": (load * _LOAD[variant]).round().astype(int),
            "failed": random.random(n) < _ERROR_RATE * _ERRORS[variant],
        }
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]


def _order(visit: Event) -> Event:
    who = {"ts": visit["ts"], "user_id": visit["user_id"]}
    return {"event": "order", **who, "total": visit["amount"]}
