"""Saving a metric, with its positions, to a file, and restoring it to any store."""
