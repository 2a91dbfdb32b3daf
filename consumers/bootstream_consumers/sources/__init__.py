"""The kinds of source. Each implements `reader.Reader` and has an entry in `registry`."""
