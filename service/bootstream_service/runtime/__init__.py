"""Running a process: its roles, its store, workers, signals and logs."""
