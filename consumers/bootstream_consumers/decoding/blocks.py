"""What the decoder of each format returns for one message."""

from collections.abc import Iterable
from typing import Any

from bootstream.schema import Unreadable

Event = dict[str, Any] | Unreadable
Blocks = Iterable[list[Event]]
"""A message's events in order, as many at a time as about one window of text holds."""

NOT_AN_OBJECT = Unreadable("not_an_object")
