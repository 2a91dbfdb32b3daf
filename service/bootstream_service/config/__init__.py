"""The settings file, `bootstream.toml`."""
