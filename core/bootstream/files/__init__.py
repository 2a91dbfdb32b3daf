"""Readers of event files: CSV, JSON, Parquet and Excel."""
