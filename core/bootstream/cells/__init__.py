"""Cells: the sums of one group in one time bucket. How they are made, held in memory and read."""
