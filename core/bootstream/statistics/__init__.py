"""Statistics: each is a function of the sums, evaluated in every replicate."""
