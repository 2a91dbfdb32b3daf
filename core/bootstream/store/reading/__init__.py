"""Reading a live metric: in small pieces, as of one commit, and within a memory budget."""
