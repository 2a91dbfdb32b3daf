"""The compiled kernel: from entity keys to weights, and from weights to sums."""
