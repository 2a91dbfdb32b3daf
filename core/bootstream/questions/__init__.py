"""The questions: each module reads sums and returns typed rows. `registry` lists them."""
