"""What an answer says about the events that were left out, or that may have been misread."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from bootstream.errors import quoted
from bootstream.schema.caveat import Caveat
from bootstream.schema.durations import iso
from bootstream.schema.tally import Tally

# A live metric always meets a few bad events. This share of them can move a rate noticeably.
NOTABLE_SHARE = 0.01
_MAX_POSITIONS = 3  # examples of each reason

_NUMBER = "Send the field as a plain number, such as 1234.5."
_ONE_OBJECT = "Send each event as one JSON object."
_TIME_FORMAT = (
    "Set time_format to the times' unit or strftime pattern; to change it on a live metric, drop "
    "the metric first."
)
# By reason, or else by the fault that the reason begins with.
_REMEDIES = {
    "missing_value": "If no value means zero, send 0 or derive a field with COALESCE(…, 0); "
    "to leave such events out, filter on { present = true }.",
    "missing": "Check the field's name; to leave such events out, filter on { present = true }.",
    "missing_variant": "An exposure needs a variant; narrow the experiment's filter to exposures.",
    "late_exposure": "Raise lateness, and send past events in order of time. Exposures this old "
    "are accepted only after the experiment is dropped.",
    "invalid_value": _NUMBER,
    "invalid_denominator": _NUMBER,
    "invalid_covariate": 'A covariate that holds names needs levels, as in "country:levels".',
    "invalid_vector": "A vector is one field with a list such as [1, 2], or several with a number.",
    "invalid_entity": "Send an id as text or as a number.",
    "invalid_group": "Send a group value as text or as a number.",
    "invalid_event_id": "Send an id as text or as a number.",
    "invalid_list": "The field that unnest names must hold a list.",
    "placeholder": "Give each event an id of its own.",
    "failed_expression": "Guard the expression with CASE, NULLIF or TRY_CAST.",
    "invalid_time": _TIME_FORMAT,
    "future_time": f"Check the sender's clock. {_TIME_FORMAT}",
    "invalid_json": _ONE_OBJECT,
    "not_an_object": _ONE_OBJECT,
    "invalid_encoding": "Name the file's real encoding with --encoding.",
    "nonbinary": "Only 0 and 1 can be a binary value, or have the exact or posterior method.",
    "inexact": "Send ids as text, so that no digit is lost.",
    "infinite": "Send finite numbers.",
    "oversized": "Send smaller values, or filter these events out.",
    "mismatched": "Give every vector the same length.",
}
_FLAGS = {
    "ambiguous_event_id": "{count} the field of event_id both in the list's element and in the "
    "outer event, and the element's is used. If that is no event's own id, events are lost as "
    'duplicates. Say which is meant: "LIST.FIELD", or "$.FIELD" for the outer one.',
    "short_rows": "{count} fewer cells than the header. The missing cells at the end were read as "
    "empty; check that no row was cut, and that none lacks a cell in its middle.",
    "guessed_encoding": "{count} text that is not Unicode, which was read as windows-1252. If "
    "names look wrong, name the encoding with --encoding.",
    "guessed_dates": "{count} a time such as 45293, which was read as a spreadsheet's count of "
    "days. Confirm that with --dates spreadsheet, or name the unit with --time-format.",
    "possible_total": "{count} a label or a sum as a total does, but not the sum of the column "
    "that is read. Such a row counts as an event; if it is a total, delete it.",
}


@dataclass(frozen=True)
class RejectedEvents:
    """A notable share of rejects among the events that the filter did not leave out."""

    share: float
    rejected: int
    unfiltered: int
    since: datetime | None
    """The counts are of the events read since then, or of all."""
    reason: str
    """The most common one."""
    field: str | None
    remedy: str

    def warning(self) -> Caveat:
        # Rounding must not turn "nearly all" into "all".
        percent = 100 * (min(self.share, 0.999) if self.share < 1 else 1)
        since = f" read since {iso(self.since.timestamp())}" if self.since else ""
        field = f" in {quoted(self.field)}" if self.field else ""
        return Caveat(
            code="rejected_events",
            message=f"{percent:.3g}% of the events{since} were rejected and are left out "
            f"({self.rejected:,} of {self.unfiltered:,}). The main reason is {self.reason}{field}. "
            f"{self.remedy}",
        )


def rejected_events(tally: Tally, since: datetime | None = None) -> RejectedEvents | None:
    """None unless a notable share was rejected. `since` is when a partial tally began."""
    unfiltered = tally.counted + tally.rejected
    if not tally.rejected or (share := tally.rejected / unfiltered) < NOTABLE_SHARE:
        return None
    reason = max(sorted(tally.rejects), key=tally.rejects.__getitem__)
    fields = {each.field for each in tally.reject_examples if each.reason == reason}
    field = fields.pop() if len(fields) == 1 else None
    remedy = _remedy(reason) or "Fix the sender; the metric's status has examples."
    return RejectedEvents(share, tally.rejected, unfiltered, since, reason, field, remedy)


def empty_warnings(tally: Tally, unread: str) -> list[Caveat]:
    """Why no event is counted, if rejects are not the reason. `unread` is said if none was read."""
    if not tally.read:
        return [Caveat(code="no_data", message=unread)]
    if tally.counted or tally.duplicates or not tally.filtered:
        return []
    message = (
        f"The filter has left out {tally.filtered:,} events, and none is counted; check its values."
    )
    return [Caveat(code="all_filtered", message=message)]


def table_warnings(tally: Tally) -> list[Caveat]:
    """For an answer about files or data frames, where every skipped row is reported."""
    warnings = [*empty_warnings(tally, "The data have no rows."), *flag_warnings(tally)]
    warnings += join_warnings(tally)
    if not tally.rejects:
        return warnings
    reasons = []
    for reason, count in tally.rejects.items():
        examples = [each for each in tally.reject_examples if each.reason == reason]
        where = ", ".join(reject.position for reject in examples[:_MAX_POSITIONS])
        if examples and (first := examples[0]).field:
            value = f", as in {first.detail}" if first.detail else ""
            where = f"field {quoted(first.field)}{value}, {where}"
        more = ", …" if count > min(len(examples), _MAX_POSITIONS) else ""
        reasons.append(f"{count:,} {reason}" + (f" ({where}{more})" if examples else ""))
    message = f"{tally.rejected:,} of {tally.read:,} rows were skipped: {'; '.join(reasons)}."
    if found := rejected_events(tally):
        common = [r for r, n in tally.rejects.items() if n >= NOTABLE_SHARE * found.unfiltered]
        remedies = dict.fromkeys(map(_remedy, [found.reason, *common]))
        message = " ".join(filter(None, [message, *remedies]))
    return [Caveat(code="rejected_rows", message=message), *warnings]


def _remedy(reason: str) -> str | None:
    return _REMEDIES.get(reason) or _REMEDIES.get(reason.partition("_")[0])


def join_warnings(tally: Tally) -> Iterator[Caveat]:
    """The warnings about an outcome's entities and events. Other metrics get none."""
    entities, shared = tally.joined.get("entities", 0), tally.joined.get("shared", 0)
    if shared > NOTABLE_SHARE * entities:
        yield Caveat(
            code="shared_entities",
            message=f"{shared:,} of {entities:,} entities ({shared / entities:.1%}) were seen in "
            "two variants, and are left out of both. Assignment or logging is likely broken, and "
            "the others may not be comparable.",
        )
    if entities and not tally.joined.get("outcomes"):
        message = (
            "No event of the outcome has been counted, so every entity has 0. Check its filter."
        )
        yield Caveat(code="no_outcomes", message=message)
    elif entities and not tally.joined.get("matched"):
        yield Caveat(
            code="unmatched_entities",
            message="None of the outcome's events lies in the window of an exposed entity, so "
            "every entity has 0. Check that the exposures have the same kind of id, and of time.",
        )
    if tally.joined and not entities:
        message = "No exposure has been counted. Check the experiment's source and filter."
        yield Caveat(code="no_data", message=message)


def flag_warnings(tally: Tally) -> Iterator[Caveat]:
    """The warnings about events that were counted, but may have been misread."""
    valid = tally.counted + tally.duplicates  # flags are set before duplicates are found
    for flag, count in sorted(tally.flagged.items()):
        code, _, field = flag.partition(":")
        if code in _FLAGS:
            rows = "1 row has" if count == 1 else f"{count:,} rows have"
            yield Caveat(code=code, message=_FLAGS[code].format(count=rows))
        elif code == "missing_field" and count == valid:
            yield Caveat(
                code=code,
                message=f"No event has had a value in {quoted(field)}, so an expression has always "
                "read it as missing. Check the field's name.",
            )
        elif code == "placeholder_entity" and count > 1 and count / valid >= NOTABLE_SHARE:
            yield Caveat(
                code=code,
                message=f"{count:,} of {valid:,} events have a placeholder such as "
                f'"undefined", "anonymous", "-" or "-1" in {quoted(field)}. They count as one '
                "entity, but are probably many, which distorts intervals and statistics per "
                "entity. Send a real or an anonymous id, or filter these events out.",
            )
