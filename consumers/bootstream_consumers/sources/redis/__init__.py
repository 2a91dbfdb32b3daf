"""A Redis Stream as a source."""
