"""Running a consumer: the loop, its timing, and recovery from outages."""
