"""What questions and status requests return, and how it is printed or exported."""

from bootstream.results.answer import Answer, report_of
from bootstream.results.diagnosis import Diagnosis, EntitySet
from bootstream.results.drift import Drift, DriftTest
from bootstream.results.regression import Coefficient, CurvePoint, Fit, Regression, SplineSize
from bootstream.results.render import row_warnings, time_range
from bootstream.results.rows import (
    INVALIDATING,
    WHY_EMPTY,
    Comparison,
    ComparisonStep,
    Estimate,
    EstimateStep,
    Replicates,
    Result,
    Step,
    Verdict,
    is_invalidated,
)
from bootstream.results.scorecard import Arm, OutcomeComparison, Scorecard
from bootstream.results.status import Heartbeat, Status
from bootstream.results.table_layout import text_table

__all__ = [
    "INVALIDATING", "WHY_EMPTY", "Answer", "Arm", "Coefficient", "Comparison", "ComparisonStep",
    "CurvePoint", "Diagnosis", "Drift", "DriftTest", "EntitySet", "Estimate", "EstimateStep", "Fit",
    "Heartbeat", "OutcomeComparison", "Regression", "Replicates", "Result", "Scorecard",
    "SplineSize", "Status", "Step", "Verdict", "is_invalidated", "report_of", "row_warnings",
    "text_table", "time_range",
]  # fmt: skip
