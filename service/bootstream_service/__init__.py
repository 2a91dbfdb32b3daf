"""Settings, the HTTP API, the dashboard and the command line."""
