"""Made-up orders. They come from a hash, so no library's random stream can change them."""

import csv
import hashlib
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

START = datetime(2024, 3, 4, 8, tzinfo=UTC)
NINE, TEN, ELEVEN = (f"2024-03-04T{hour:02}:00Z" for hour in (9, 10, 11))


def uniform(*label):
    return int.from_bytes(hashlib.sha256(repr(label).encode()).digest()[:6]) / 2**48


def bell(*label):
    """Mean 0 and variance 1."""
    return 2 * (uniform(*label, 0) + uniform(*label, 1) + uniform(*label, 2)) - 3


def _order(number):
    user, product = int(160 * uniform("user", number)), int(60 * uniform("product", number))
    habit, hour, treated = bell("habit", user), round(24 * uniform("hour", number), 1), user % 2
    amount = 50 + 6 * habit + 3 * bell("price", product) + 5 * bell("amount", number)
    moment = START + timedelta(minutes=30 * (number // 80))
    return {
        "user": f"u{user}",
        "product": f"p{product}",
        "variant": "AB"[treated],
        "country": "DE" if uniform("country", user) < 0.55 else "FR",
        "amount": round(amount + 3 * treated + hour * (24 - hour) / 20, 2),
        "items": 1 + int(4 * uniform("items", number)),
        "before": round(40 + 5 * habit + 2 * bell("before", user), 2),
        "hour": hour,
        "paid": int(uniform("paid", number) < 0.2 + 0.1 * treated),
        "ts": f"{moment:%Y-%m-%dT%H:%M:%SZ}",
        "embedding": [round(bell("vector", number, axis) + 2 * treated, 3) for axis in range(3)],
    }


ORDERS = [_order(number) for number in range(640)]
"""Four hours of them, from 160 users in two variants and two countries."""
COLUMNS = {name: [order[name] for order in ORDERS] for name in ORDERS[0]}


def json_lines(events):
    return "".join(json.dumps(event) + "\n" for event in events)


def write_csv(name, events=ORDERS):
    with Path(name).open("w", newline="") as file:
        writer = csv.DictWriter(file, events[0])
        writer.writeheader()
        writer.writerows(events)


EUROPEAN_FLAGS = (
    "--file-format csv --encoding windows-1252 --separator ; --header-line 2 --decimal comma "
    "--dates day-first --missing unknown --missing -999"
)


def write_european_csv(name):
    """The orders, in the form that `EUROPEAN_FLAGS` describes. One has no country."""
    lines = ["Aufträge im März", ";".join(COLUMNS)]
    for number, order in enumerate(ORDERS):
        cells = {key: str(value).replace(".", ",") for key, value in order.items()}
        cells["ts"] = f"{datetime.fromisoformat(order['ts']):%d/%m/%Y %H:%M}"
        cells["embedding"] = json.dumps(order["embedding"])
        cells["country"] = order["country"] if number else "unknown"
        lines.append(";".join(cells.values()))
    Path(name).write_text("\n".join(lines) + "\n", encoding="windows-1252")


def write_workbook(name):
    """The sheet `early` has the first 200 orders, and `late` the next 300."""
    import xlsxwriter

    with xlsxwriter.Workbook(name) as book:
        for title, orders in {"early": ORDERS[:200], "late": ORDERS[200:500]}.items():
            sheet = book.add_worksheet(title)
            sheet.write_row(0, 0, COLUMNS)
            for row, order in enumerate(orders, 1):
                sheet.write_row(row, 0, (order | {"embedding": str(order["embedding"])}).values())
