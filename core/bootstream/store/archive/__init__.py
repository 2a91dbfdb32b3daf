"""Export and import: a metric with its positions, as a file that any store can restore."""
