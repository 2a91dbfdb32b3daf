"""`--fail-on`: an exit code from the verdicts, so that a comparison can stop a deploy."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, get_args

import typer

from bootstream.errors import UsageError, quoted, suggestion
from bootstream.questions.parameters import Parameter
from bootstream.results import Answer, Comparison, OutcomeComparison, Verdict
from bootstream.schema import Query
from bootstream_service.cli.flags import parse

EXIT_CODE = 3
_VERDICTS = get_args(Verdict)
_MAX_NAMED = 10  # groups for each verdict, so that the message stays a readable line

FAIL_ON = Parameter(
    "fail_on",
    f"Exit with {EXIT_CODE} if any row has this verdict; --margin is then 0 unless given.",
    {"type": "array", "enum": list(_VERDICTS)},
)
FAIL_ON_OUTCOME = Parameter(
    FAIL_ON.name,
    f"Exit with {EXIT_CODE} if any row has this verdict.",
    {"type": "array", "enum": ["better", "worse", *_VERDICTS]},
)


@dataclass(frozen=True)
class Gate:
    """A question with the verdicts that fail it. With none, it is the question as it was asked."""

    query: Query
    """What to ask. With verdicts it has no limit, so that a row that is not shown is judged too."""
    verdicts: Sequence[str] = ()
    limit: int | None = None

    @classmethod
    def parse(
        cls, kind: type[Query], flags: dict[str, Any], fail_on: Parameter, *, watch: bool
    ) -> Self:
        """Build it from a command's flags, and remove `fail_on` from them. Raises `UsageError`."""
        verdicts, known = flags.pop(fail_on.name, None), fail_on.schema["enum"]
        if not verdicts:
            return cls(parse(kind, flags))
        for verdict in verdicts:
            if verdict not in known:
                fix = suggestion(verdict, known)
                if "," in verdict:
                    fix = "; repeat the flag for each verdict"
                raise UsageError(f"--fail-on: no verdict {quoted(verdict)}{fix}")
        if watch:
            raise UsageError("--fail-on judges one answer and exits; leave out --watch")
        if flags["margin"] is None:
            flags = flags | {"margin": 0}
        limit = dict(parse(kind, flags)).get("limit")
        return cls(parse(kind, flags | {"limit": None}), verdicts, limit)

    def shown(self, answer: Answer[Any]) -> Answer[Any]:
        """The answer that `--limit` asks for."""
        return answer.model_copy(update={"results": answer.results[: self.limit]})

    def judge(self, answer: Answer[Comparison]) -> None:
        """If the whole answer fails, say why on standard error, and exit."""
        self._check_directions([row for row in answer if isinstance(row, OutcomeComparison)])
        causes = []
        for verdict in dict.fromkeys(self.verdicts):
            if rows := [row for row in answer if verdict in _verdicts(row)]:
                causes.append(f"{verdict}: {_names(rows)}")
            elif verdict == "undecided" and not answer.results:
                causes.append("undecided: there is nothing to compare")
        if causes:
            print(f"failed: {'; '.join(causes)}", file=sys.stderr)
            raise typer.Exit(EXIT_CODE)
        # A misspelt baseline, or a window that is not kept, would otherwise pass every time.
        if self.verdicts and all(row.estimate is None for row in answer):
            warnings = [*answer.warnings, *(each for row in answer for each in row.warnings)]
            for warning in (w for w in warnings if w.code in ("no_such_group", "unequal_windows")):
                raise UsageError(f"--fail-on has nothing to judge. {warning.message}")

    def _check_directions(self, rows: Sequence[OutcomeComparison]) -> None:
        """Warn of outcomes that can never be better or worse. Raises `UsageError` if all are."""
        asked = {*self.verdicts}
        unjudged = dict.fromkeys(quoted(row.outcome) for row in rows if row.better is None)
        if not (unjudged and asked & {"better", "worse"}) or asked & {"higher", "lower"}:
            return
        message = (
            f"--fail-on cannot call {', '.join(unjudged)} better or worse; set better in the "
            "outcome, or fail on higher or lower"
        )
        if not any(row.better for row in rows):
            raise UsageError(message)
        print(f"warning: {message}", file=sys.stderr)


def _verdicts(row: Comparison) -> set[str]:
    """A row that is better or worse is also higher or lower."""
    found: set[str] = {row.verdict or "undecided"}
    if found & {"better", "worse"} and row.estimate:
        found.add("higher" if row.estimate > 0 else "lower")
    return found


def _names(rows: Sequence[Comparison]) -> str:
    names = ", ".join(map(_name, rows[:_MAX_NAMED]))
    return f"{names} and {len(rows) - _MAX_NAMED:,} more" if rows[_MAX_NAMED:] else names


def _name(row: Comparison) -> str:
    pairs = (f"{field}:{value or ''}" for field, value in row.group.items())
    group = " ".join(map(quoted, pairs)) or "all events"
    return f"{quoted(row.outcome)} in {group}" if isinstance(row, OutcomeComparison) else group
