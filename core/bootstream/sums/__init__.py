"""Sums: all that is kept of a set of events. They add, in any order and any grouping."""
