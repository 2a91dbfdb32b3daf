"""The store: sums, entity state and source positions, kept together in Redis."""
