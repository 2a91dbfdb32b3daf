"""Derived fields: SQL expressions over one event, checked and compiled when a metric is defined.

sqlglot parses an expression, `compiler` gives each part a type, and the result is a `Program` of
SQL for Polars. `events/derivation.py` runs it.
"""
