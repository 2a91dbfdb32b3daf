"""Reading events from files as people save them: CSV, JSON, Parquet and Excel."""
