"""Detection of a table's total rows. Each would otherwise count as one very large event."""

import math
import re
from collections.abc import Iterable, Sequence

Cells = Sequence[str]

_TOTAL = r"(?i:(?:grand )?totals?|sum|summe|gesamt|totale|totaal|somme|suma):?"
_SUMMARY = re.compile(
    r"(?i:sub-?totals?|average|avg|mean|median|min(imum)?|max(imum)?|count|rows|std ?dev):?"
)
_MENTIONS_TOTAL = re.compile(r"(?i)\b(sub)?totals?\b")
_NUMBER = re.compile(r"\W*[0-9][0-9.,\s]*\W*")
# These limit the text that is searched. They trade time against missing an unusual total.
_RECENT_ROWS, _TAIL_BYTES, _LABEL_LENGTH, _NUMBER_LENGTH = 1000, 4096, 200, 40
_TOLERANCE = 1e-3  # relative; allows for rounded cells, at the risk of a match by chance


def total_rows(rows: Sequence[Cells], columns: Iterable[int]) -> set[int]:
    """The indices of totals among the last `rows` of a table. `columns` are those in use."""
    labels = [next((cell.strip() for cell in cells if cell.strip()), "") for cells in rows]
    found = _footer(rows, labels) | _subtotals(rows, labels, columns)
    return found or ({len(rows) - 1} if _ends_in_unlabelled_sum(rows) else set())


def may_have_total(data: bytes, separator: str) -> bool:
    """A quick test of the end of a delimited file, which may give false positives."""
    end = "\n" + data[-_TAIL_BYTES:].decode(errors="ignore")
    pattern = rf'\n\W*{_TOTAL}\W|(?i:total)|\n("")?{re.escape(separator)}.*\n$'
    return bool(re.search(pattern, end))


def has_number(cells: Cells) -> bool:
    """Whether any cell looks like a number, in any local format."""
    return any(_NUMBER.fullmatch(cell[:_NUMBER_LENGTH]) for cell in cells)


def _footer(rows: Sequence[Cells], labels: Sequence[str]) -> set[int]:
    """`Total` under the table, with rows such as `Average`. A repeated `Total` is a group."""
    recent = range(max(len(rows) - _RECENT_ROWS, 0), len(rows))
    totals = [at for at in recent if re.fullmatch(_TOTAL, labels[at])]
    if len(totals) != 1:
        return set()
    first = total = totals[0]
    while first and _SUMMARY.fullmatch(labels[first - 1]):
        first -= 1
    # "Max" above a total that includes it is someone's name.
    if first < total and any(_add_up(rows, {total}, column) for column in range(len(rows[0]))):
        first = total
    below = range(first, len(rows))
    footer = {at for at in below if at == total or _SUMMARY.fullmatch(labels[at])}
    has_events = any(has_number(rows[at]) for at in below if at not in footer)
    return set() if has_events else footer


def _subtotals(rows: Sequence[Cells], labels: Sequence[str], columns: Iterable[int]) -> set[int]:
    """Rows such as `DE Total`. A name may hold that word, so they must all add up in one column."""
    totals = {at for at, text in enumerate(labels) if _MENTIONS_TOTAL.search(text[:_LABEL_LENGTH])}
    if not totals or any(map(has_number, rows[max(totals) + 1 :])):
        return set()
    return totals if any(_add_up(rows, totals, column) for column in columns) else set()


def _add_up(rows: Sequence[Cells], totals: set[int], column: int) -> bool:
    """Whether each holds the sum of the rows since the one before it, or of all above it."""
    part, whole, terms = 0.0, 0.0, 0
    for at, cells in enumerate(rows[: max(totals) + 1]):
        number = _rough_number(cells[column])
        if at not in totals:
            part, whole, terms = part + number, whole + number, terms + bool(number)
        elif any(math.isclose(number, sum_, rel_tol=_TOLERANCE) for sum_ in (part, whole) if sum_):
            part = 0.0
        else:
            return False
    return terms > 1


def _ends_in_unlabelled_sum(rows: Sequence[Cells]) -> bool:
    """The result of AutoSum: only numbers, under a first column that is otherwise filled."""
    if len(rows) < 4 or rows[-1][0].strip() or not all(cells[0].strip() for cells in rows[-4:-1]):
        return False
    filled = [at for at, cell in enumerate(rows[-1]) if cell.strip()]
    if not all(has_number([rows[-1][at]]) for at in filled):
        return False
    # In a long file these are only the last rows, and the sum is larger than theirs.
    columns = ([_rough_number(cells[at]) for cells in rows] for at in filled)
    return any(last >= (1 - _TOLERANCE) * sum(rest) > max(rest) > 0 for *rest, last in columns)


def _rough_number(cell: str) -> float:
    """Parse with either decimal mark. A last mark before three digits separates thousands."""
    if not (found := re.search(r"(-?)\D{0,3}([0-9][0-9.,' ]*)", cell[:_NUMBER_LENGTH])):
        return 0
    whole, *decimals = re.split(r"[.,](?=(?:[0-9]{1,2}|[0-9]{4,})$)", found[2].strip())
    return float(f"{found[1]}{re.sub('[^0-9]', '', whole)}.{''.join(decimals)}")
