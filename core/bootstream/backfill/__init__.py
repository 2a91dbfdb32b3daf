"""Adding files to a live metric, each exactly once."""
