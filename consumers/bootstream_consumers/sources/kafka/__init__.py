"""Kafka topics as a source, through either client library."""
