"""Running a process: its store, consumers, workers, signals and logs."""
