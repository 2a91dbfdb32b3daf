"""The limits on a message of any format, and the reject for each."""

from bootstream.schema import Unreadable

MAX_MESSAGE_BYTES = 32 * 2**20  # bounds the memory that decoding one message takes
# A commit cannot split a message. Only events of under 17 bytes reach this within the size limit.
MAX_MESSAGE_EVENTS = 2_000_000
# An event is decoded whole. A value takes up to 200 bytes as a Python object: 100 MB in all.
MAX_EVENT_VALUES = 500_000
MAX_NESTING = 256  # well below Python's recursion limit of 1,000

TOO_LARGE = Unreadable("oversized_message", f"over {MAX_MESSAGE_BYTES >> 20} MiB")
TOO_DEEP = Unreadable("oversized_nesting", f"over {MAX_NESTING} levels deep")
TOO_WIDE = Unreadable("oversized_message", f"an event with over {MAX_EVENT_VALUES:,} values")
TOO_MANY = Unreadable("oversized_message", f"over {MAX_MESSAGE_EVENTS:,} events")
