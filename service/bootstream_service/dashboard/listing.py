"""Which of a view's groups are listed, in what order, and which are charted."""

import math
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import Literal, TypeVar

from bootstream.cells import Selection
from bootstream.questions.defaults import default_stat
from bootstream.questions.ranking import ranked
from bootstream.results import Estimate, Result
from bootstream.schema import Definition, GroupValues, composed, group_name
from bootstream_service.dashboard.query import Sort, ViewQuery

Row = TypeVar("Row", bound=Estimate)
Better = Literal["higher", "lower"] | None

MAX_CHARTED = 6  # As many as there are colours that are easy to tell apart.
CHARTED_OF_MANY = 3  # Where not all fit, a few with their bands say more than six without.
# A group is ranked by the bound that supports the claim, so a tiny, noisy one is not the worst.
WORST_FIRST: dict[Better, Sort] = {"lower": "-low", "higher": "high"}
# More traffic raises these, and more spread the others, whichever way the values move.
_NO_DIRECTION = ("count", "sum", "variance", "std", "covariance", "correlation")


class Listing(Result):
    """Where a page of groups is among them all."""

    sort: Sort | None
    """None is the largest groups first, with each page in order of name."""
    page: int
    pages: int
    matches: int
    """The groups that the search finds."""


def better_of(stat: str, definition: Definition) -> Better:
    """The metric's `better`, if it says anything about this statistic."""
    applies = stat == default_stat(definition) or stat not in _NO_DIRECTION
    return definition.better if applies else None


def order_of(query: ViewQuery, better: Better, *, compares: bool) -> Sort | None:
    """The order that was asked for, if it applies, or else the most useful one."""
    if query.sort and (compares or query.sort != "p_value"):
        return query.sort
    return WORST_FIRST.get(better, "p_value" if query.compares_windows else None)


def found(rows: Sequence[Row], search: str) -> list[Row]:
    """The rows whose names have every word of the search, in any case."""
    words = _folded(search).split()
    if not words:
        return list(rows)
    names = (_folded(group_name(row.group)) for row in rows)
    return [row for row, name in zip(rows, names, strict=True) if all(w in name for w in words)]


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def listing_of(matches: int, listed: int, query: ViewQuery, sort: Sort | None) -> Listing:
    """`listed` is how many rows the longest table has."""
    pages = max(math.ceil(listed / query.limit), 1)
    return Listing(sort=sort, page=min(query.page, pages), pages=pages, matches=matches)


def page_of(rows: Sequence[Row], listing: Listing, limit: int) -> list[Row]:
    """`rows` are in order of name. Those with no interval come after those with one."""
    first, sort = (listing.page - 1) * limit, listing.sort
    if sort is None:
        return _by_name(ranked(rows, "-n", first + limit)[first:])
    if sort == "p_value" and not all(hasattr(row, sort) for row in rows):
        sort = "-n"
    if sort in ("-low", "high"):
        rows = ranked(rows, "-estimate" if sort == "-low" else "estimate", None)
    return ranked(rows, sort, first + limit)[first:]


def charted_groups(
    definition: Definition,
    query: ViewQuery,
    groups: Sequence[Estimate],
    page: Sequence[Estimate],
    sort: Sort | None,
) -> list[GroupValues]:
    """The groups of `chart`, or else the first of the page. Their order gives them their colours.

    Raises `UsageError` if `chart` names no group field.
    """
    limit = MAX_CHARTED
    if query.chart:
        wanted = Selection.parse(definition, (), query.chart).where
        page, sort = [row for row in groups if _has(row.group, wanted)], None
    elif len(groups) > MAX_CHARTED:
        limit = CHARTED_OF_MANY
    else:
        page = found(groups, query.search)
    first = ranked(page, "-n" if sort in (None, "group") else None, limit)
    return [row.group for row in _by_name(first)]


def _has(group: GroupValues, wanted: Mapping[str, Collection[str | None]]) -> bool:
    return all(
        field in group and composed(group[field] or "") in {composed(v or "") for v in values}
        for field, values in wanted.items()
    )


def _by_name(rows: Sequence[Row]) -> list[Row]:
    return ranked(rows, "group", None)
