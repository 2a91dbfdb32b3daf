"""What users declare: metric definitions, query parameters, and the values they are made of."""

from bootstream.schema.caveat import Caveat
from bootstream.schema.choices import PER_ENTITY_STATS, STATS, quantile_level
from bootstream.schema.covariates import MAX_COVARIATE_COLUMNS, SMALLEST_SPLINE, Covariate
from bootstream.schema.definition import MAX_DIMENSIONS, Definition, Scheme
from bootstream.schema.durations import DAY, HOUR, MINUTE, Duration, instant, iso, seconds
from bootstream.schema.experiments import ExperimentDefinition, Join, Outcome
from bootstream.schema.filters import Condition, Filter
from bootstream.schema.groups import (
    OTHER,
    WHOLE_NUMBER,
    Group,
    GroupValues,
    Rollup,
    as_text,
    composed,
    group_name,
    rollups_of,
    sort_key,
    spelled_as,
    subsets,
)
from bootstream.schema.model import Model, OneOrMany, with_signature_of
from bootstream.schema.names import check_name, is_name
from bootstream.schema.numbers import EXACT_BELOW, MAX_MAGNITUDE
from bootstream.schema.outcomes import OutcomeDefinition, Side, outcome_metrics
from bootstream.schema.queries import (
    BaselineWindow,
    CompareQuery,
    DiagnoseQuery,
    DriftQuery,
    EffectQuery,
    EstimateQuery,
    IntervalOptions,
    Query,
    RegressQuery,
    ReplicatesQuery,
    ScorecardQuery,
    SeriesQuery,
    StatisticQuery,
)
from bootstream.schema.retention import Retention
from bootstream.schema.splits import planned_shares
from bootstream.schema.tally import MAX_EXAMPLES, Reject, Tally, Unreadable, representative
from bootstream.schema.zones import UTC_ZONE, Zone

__all__ = [
    "DAY", "EXACT_BELOW", "HOUR", "MAX_COVARIATE_COLUMNS", "MAX_DIMENSIONS", "MAX_EXAMPLES",
    "MAX_MAGNITUDE", "MINUTE", "OTHER", "PER_ENTITY_STATS", "SMALLEST_SPLINE", "STATS", "UTC_ZONE",
    "WHOLE_NUMBER", "BaselineWindow", "Caveat", "CompareQuery", "Condition", "Covariate",
    "Definition", "DiagnoseQuery", "DriftQuery", "Duration", "EffectQuery", "EstimateQuery",
    "ExperimentDefinition", "Filter", "Group", "GroupValues", "IntervalOptions", "Join", "Model",
    "OneOrMany", "Outcome", "OutcomeDefinition", "Query", "RegressQuery", "Reject",
    "ReplicatesQuery", "Retention", "Rollup", "Scheme", "ScorecardQuery", "SeriesQuery", "Side",
    "StatisticQuery", "Tally", "Unreadable", "Zone", "as_text", "check_name", "composed",
    "group_name", "instant", "is_name", "iso", "outcome_metrics", "planned_shares",
    "quantile_level", "representative", "rollups_of", "seconds", "sort_key", "spelled_as",
    "subsets", "with_signature_of",
]  # fmt: skip
