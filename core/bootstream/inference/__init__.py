"""From a bootstrap distribution to an interval, a p-value and warnings."""
