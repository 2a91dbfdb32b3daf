"""The limits of the numbers in events."""

MAX_MAGNITUDE = 1e50
"""The largest number in an event: the cube of a variance must still be finite."""

EXACT_BELOW = 2**53
"""At this size and above, a double cannot represent every integer."""
