"""`bootstream erase`: removing a range of time, or some groups, from a live metric."""
