"""The questions. Each is a Python method, a route and a command, made from its entry here.

Entries name their parts and import them on first use, so that `bootstream --help` can list the
questions without loading any library.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from collections.abc import Iterable

    from bootstream.cells import SumsSource
    from bootstream.results import Answer
    from bootstream.schema import Query


@dataclass(frozen=True)
class Question:
    """The name "drift" means the module `questions.drift` and the class `schema.DriftQuery`."""

    name: str
    summary: str
    answer_name: str
    """A class in `results`: the answer's, or that of its rows if it holds nothing else."""

    @property
    def query(self) -> "type[Query]":
        query: type[Query] = vars(import_module("bootstream.schema"))[f"{self.name.title()}Query"]
        return query

    @property
    def answer(self) -> "type[Answer[Any]]":
        results = import_module("bootstream.results")
        named = getattr(results, self.answer_name)
        answer: type[Answer[Any]] = named if hasattr(named, "tables") else results.Answer[named]
        return answer

    def ask(self, source: "SumsSource", query: "Query") -> "Answer[Any]":
        """Blocks while the source reads. Raises `UsageError` if it cannot serve the query."""
        answer: Answer[Any] = import_module(f"{__package__}.{self.name}").answer(source, query)
        return answer

    def ask_in_pages(self, source: "SumsSource", query: "Query") -> "Iterable[Answer[Any]]":
        """The same, as answers with some of the rows each. Most questions have only one."""
        pages = getattr(import_module(f"{__package__}.{self.name}"), "pages", None)
        return pages(source, query) if pages else [self.ask(source, query)]


QUESTIONS = {
    question.name: question
    for question in (
        Question("estimate", "A statistic with its interval, per group.", "Estimate"),
        Question("compare", "Each group against a baseline.", "Comparison"),
        Question("series", "An estimate, or a comparison, over time.", "Step"),
        Question("replicates", "The value of a statistic in every replicate.", "Replicates"),
        Question("regress", "Coefficients with intervals, and the curve with bands.", "Regression"),
        Question("diagnose", "How much the entities matter.", "Diagnosis"),
        Question("drift", "Whether the vectors of two groups or windows differ.", "Drift"),
    )
}
SCORECARD = Question("scorecard", "Every outcome of an experiment, in each arm.", "Scorecard")
"""It is asked of an experiment, and `QUESTIONS` of a metric."""
