"""An outcome as a metric: it has one row for each exposed entity, made by joining two sides."""

from typing import Any, Literal

from bootstream.errors import UsageError
from bootstream.schema.definition import Definition
from bootstream.schema.experiments import EventKeys, ExperimentDefinition, Join
from bootstream.schema.model import FieldName

_SHARED_KEYS = (
    "source", "time", "timezone", "replicates", "weights", "seed", "method", "retention",
    "max_groups", "sparse",
)  # fmt: skip
_SIDE_KEYS = ("filter", "fields", "unnest", "event_id", "entities", "time", "time_format", "value")


class Side(Definition):
    """How the transform stage reads the exposures, or an outcome's events."""

    role: Literal["exposure", "outcome"]
    entity_name: FieldName
    """The name that ids are hashed with. It is the same on both sides, so that their keys match."""

    @property
    def is_side(self) -> bool:
        return True

    def hashed_name(self, entity_field: str) -> str:
        return self.entity_name


class OutcomeDefinition(Definition):
    """The metric EXPERIMENT.OUTCOME. The keys that any metric has describe its joined rows."""

    experiment: Join

    @property
    def join(self) -> Join:
        return self.experiment

    @property
    def sides(self) -> tuple[Side, Side]:
        return _exposure_side(self.experiment), _outcome_side(self.experiment)

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(field for side in self.sides for field in side.inputs))

    def _sum_settings(self) -> dict[str, Any]:
        exposures, outcomes = (side._sum_settings() for side in self.sides)
        keys = super()._sum_settings() | {key: exposures[key] for key in _SIDE_KEYS}
        keys |= {f"the outcome's {key}": outcomes[key] for key in _SIDE_KEYS}
        keys |= self.experiment.outcome.model_dump(include={"aggregate", "within", "cap", "before"})
        keys |= {"having two sources": self.experiment.has_two_sources, "covariates": []}
        return keys | {"experiment": None}


def outcome_metrics(name: str, experiment: ExperimentDefinition) -> dict[str, OutcomeDefinition]:
    """An experiment's metrics, by their names. Raises `UsageError`, such as for an expression."""
    exposures, metrics = {key: value for key, value in experiment if key != "outcomes"}, {}
    for order, (key, outcome) in enumerate(experiment.outcomes.items()):
        join = Join.parse(exposures | {"name": name, "order": order, "outcome": outcome})
        sides = [_exposure_side(join)]
        try:
            sides.insert(0, _outcome_side(join))
        except UsageError as error:
            raise UsageError(f"outcomes.{key}: {error}") from None
        with_ids = next((side for side in sides if side.event_id), sides[0])
        keys = {shared: exposures[shared] for shared in _SHARED_KEYS} | {
            "value": key,
            "entities": [experiment.entity],
            "group_by": [experiment.variant, *experiment.group_by],
            "covariates": ["before"] if outcome.before else [],
            "binary": outcome.aggregate == "any",
            "event_id": with_ids.event_id,
            "deduplicate_for": with_ids.deduplicate_for,
            "experiment": join,
        }
        shown = outcome.model_dump(include={"better", "unit", "description"})
        metrics[f"{name}.{key}"] = OutcomeDefinition.parse(keys | shown)
    return metrics


def _exposure_side(join: Join) -> Side:
    keys = {"entities": [join.entity], "group_by": [join.variant, *join.group_by]}
    return _side(join, "exposure", _given(join) | keys | {"time": join.time})


def _outcome_side(join: Join) -> Side:
    own, time = join.outcome, join.outcome.time or join.time
    inherited: dict[str, Any] = {"source": join.source}
    if time == join.time:
        inherited["time_format"] = join.time_format
    # An experiment's event_id would otherwise have no use: a repeated exposure changes nothing.
    if not join.has_two_sources and own.unnest == join.unnest:
        inherited["event_id"] = join.event_id
    if own.event_id or inherited.get("event_id"):
        inherited["deduplicate_for"] = join.deduplicate_for
    keys = {
        "entities": [own.entity or join.entity],
        "time": time,
        "value": own.value,
        "fields": join.fields | own.fields,
    }
    return _side(join, "outcome", inherited | _given(own) | keys)


def _side(join: Join, role: str, keys: dict[str, Any]) -> Side:
    keys |= {"role": role, "entity_name": join.entity, "seed": join.seed, "timezone": join.timezone}
    return Side.parse({key: value for key, value in keys.items() if value is not None})


def _given(keys: EventKeys) -> dict[str, Any]:
    return {key: value for key, value in keys if key in EventKeys.model_fields and value}
