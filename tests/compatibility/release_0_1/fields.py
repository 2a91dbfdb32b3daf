"""The documented attributes of definitions, tallies and statuses, for `outputs.attributes`."""

from tests.compatibility.release_0_1.outputs import attributes, document


def _names(text):
    return dict.fromkeys(text.split())


DEFINITION = _names(
    "source value entities group_by time denominator out_of_bag binary quantiles distinct vector "
    "dimensions sample_size replicates weights seed max_groups description"
) | {
    "filter": _names("one_of min max above below present"),
    "covariates": _names("field polynomial centre steps spline levels"),
    "retention": _names("minute hour day"),
}
TALLY = _names("read counted filtered rejected rejects") | {
    "reject_examples": _names("position field reason detail")
}
STATUS = (
    TALLY
    | _names("name groups commits oldest_event newest_event last_commit lag stale consumers")
    | _names("events_per_second")
    | {"definition": DEFINITION, "warnings": _names("code message")}
)


def read(value, names):
    return document(attributes(value, names))
