"""The questions. Each is a Python method, a route and a command, made from its entry here.

Entries name their parts and import them on first use, so that `bootstream --help` can list the
questions without loading any library.
"""

from dataclasses import dataclass
from importlib import import_module
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from bootstream.answers import Answer
    from bootstream.queries import Query
    from bootstream.reading import Supplier


@dataclass(frozen=True)
class Question:
    name: str
    """Also the module in this package whose `answer(supplier, query)` answers it."""
    summary: str
    query_name: str
    answer_name: str
    """The answer's class, or that of its rows if it holds nothing else."""

    @property
    def query(self) -> "type[Query]":
        return cast("type[Query]", resolve_name(f"bootstream.{self.query_name}"))

    @property
    def answer(self) -> "type[Answer[Any]]":
        named = resolve_name(f"bootstream.{self.answer_name}")
        whole = hasattr(named, "tables")
        answer = named if whole else resolve_name("bootstream.answers:Answer")[named]
        return cast("type[Answer[Any]]", answer)

    def ask(self, supplier: "Supplier", query: "Query") -> "Answer[Any]":
        return cast("Answer[Any]", import_module(f"{__name__}.{self.name}").answer(supplier, query))


QUESTIONS = {
    question.name: question
    for question in (
        Question(
            "estimate",
            "A statistic with its interval, per group.",
            "queries:EstimateQuery",
            "answers:Estimate",
        ),
        Question(
            "compare",
            "Each group against a baseline.",
            "queries:CompareQuery",
            "answers:Comparison",
        ),
        Question(
            "series",
            "An estimate, or a comparison, over time.",
            "queries:SeriesQuery",
            "answers:Step",
        ),
        Question(
            "replicates",
            "The value of a statistic in every replicate.",
            "queries:ReplicatesQuery",
            "answers:Replicates",
        ),
        Question(
            "regress",
            "Coefficients with intervals, and the fitted curve with bands.",
            "queries:RegressQuery",
            "answers.regression:Regression",
        ),
        Question(
            "diagnose",
            "How much the entities matter.",
            "queries:DiagnoseQuery",
            "answers.diagnosis:Diagnosis",
        ),
        Question(
            "drift",
            "Whether the vectors of two groups or windows differ.",
            "queries:DriftQuery",
            "answers.drift:Drift",
        ),
    )
}
