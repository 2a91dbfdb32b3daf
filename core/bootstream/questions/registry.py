"""The questions. Each is a Python method, a route and a command, made from its entry here.

Entries name their parts and import them on first use, so that `bootstream --help` can list the
questions without loading any library.
"""

from dataclasses import dataclass
from importlib import import_module
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from bootstream.cells import SumsSource
    from bootstream.results import Answer
    from bootstream.schema import Query


@dataclass(frozen=True)
class Question:
    name: str
    """Also the module in this package whose `answer(source, query)` answers it."""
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
        answer = named if whole else resolve_name("bootstream.results.answer:Answer")[named]
        return cast("type[Answer[Any]]", answer)

    def ask(self, source: "SumsSource", query: "Query") -> "Answer[Any]":
        return cast(
            "Answer[Any]", import_module(f"{__package__}.{self.name}").answer(source, query)
        )


QUESTIONS = {
    question.name: question
    for question in (
        Question(
            "estimate",
            "A statistic with its interval, per group.",
            "schema.queries:EstimateQuery",
            "results.rows:Estimate",
        ),
        Question(
            "compare",
            "Each group against a baseline.",
            "schema.queries:CompareQuery",
            "results.rows:Comparison",
        ),
        Question(
            "series",
            "An estimate, or a comparison, over time.",
            "schema.queries:SeriesQuery",
            "results.rows:Step",
        ),
        Question(
            "replicates",
            "The value of a statistic in every replicate.",
            "schema.queries:ReplicatesQuery",
            "results.rows:Replicates",
        ),
        Question(
            "regress",
            "Coefficients with intervals, and the fitted curve with bands.",
            "schema.queries:RegressQuery",
            "results.regression:Regression",
        ),
        Question(
            "diagnose",
            "How much the entities matter.",
            "schema.queries:DiagnoseQuery",
            "results.diagnosis:Diagnosis",
        ),
        Question(
            "drift",
            "Whether the vectors of two groups or windows differ.",
            "schema.queries:DriftQuery",
            "results.drift:Drift",
        ),
    )
}
