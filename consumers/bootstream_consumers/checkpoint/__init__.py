"""Committing what was read, with its positions, to each metric of a source."""
