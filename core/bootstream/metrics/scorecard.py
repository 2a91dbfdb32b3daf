"""The scorecard as a question, from which its route and its command are made."""

from bootstream.questions.registry import Question

SCORECARD = Question("scorecard", "Every outcome of an experiment, in each arm.", "Scorecard")
"""It is not one of `QUESTIONS`, as those are asked of a metric."""
