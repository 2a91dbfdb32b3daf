"""The questions. Each is a Python method, a route and a command, made from its entry here."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bootstream import answers, queries
from bootstream.answers import Answer

if TYPE_CHECKING:
    from bootstream.reading import Supplier


@dataclass(frozen=True)
class Question:
    name: str
    """Also the module in this package whose `answer(supplier, query)` answers it."""
    summary: str
    query: type[queries.Query]
    answer: type[Answer[Any]]

    def ask(self, supplier: "Supplier", query: queries.Query) -> Answer[Any]:
        # Imported when asked, so that listing the questions needs no numerical library.
        answer: Answer[Any] = import_module(f"{__name__}.{self.name}").answer(supplier, query)
        return answer


QUESTIONS = {
    question.name: question
    for question in (
        Question(
            "estimate",
            "A statistic with its interval, per group.",
            queries.EstimateQuery,
            Answer[answers.Estimate],
        ),
        Question(
            "compare",
            "Each group against a baseline.",
            queries.CompareQuery,
            Answer[answers.Comparison],
        ),
        Question(
            "series",
            "An estimate, or a comparison, over time.",
            queries.SeriesQuery,
            Answer[answers.ComparisonStep | answers.EstimateStep],
        ),
        Question(
            "replicates",
            "The value of a statistic in every replicate.",
            queries.ReplicatesQuery,
            Answer[answers.Replicates],
        ),
    )
}
