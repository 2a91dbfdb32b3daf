"""Protobuf messages, each of which is one event: bare, or after Confluent's message indexes."""

from typing import Any

from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from bootstream.errors import quoted
from bootstream.schema import Unreadable
from bootstream_consumers.decoding.blocks import NOT_AN_OBJECT, Blocks, Event
from bootstream_consumers.decoding.limits import TOO_WIDE
from bootstream_consumers.decoding.protobuf.descriptors import Types
from bootstream_consumers.decoding.protobuf.values import Converter, TooManyValues, WrongType
from bootstream_consumers.decoding.protobuf.wire import read_indexes

# gRPC's default limit. The library parses a message into up to 100 times its size.
MAX_PROTOBUF_BYTES = 4 * 2**20

_OVERSIZED = Unreadable("oversized_message", f"Protobuf of over {MAX_PROTOBUF_BYTES >> 20} MiB")


class ProtobufDecoder:
    """Reads messages of these types. Its methods never raise. `label` names the schema."""

    def __init__(self, types: Types, label: str) -> None:
        self._classes = {indexes: GetMessageClass(each) for indexes, each in types.items()}
        self._converter, self._label = Converter(), label

    def indexed(self, body: bytes) -> Blocks:
        """The event of a message that begins with the indexes of its type."""
        try:
            indexes, at = read_indexes(body)
            kind = self._classes[indexes]
        except (KeyError, ValueError):
            return [[self._invalid("its message indexes name another type")]]
        return [[self._event(kind, body[at:])]]

    def bare(self, body: bytes) -> Blocks:
        """The event of a message of the first type."""
        return [[self._event(next(iter(self._classes.values())), body)]]

    def _event(self, kind: Any, body: bytes) -> Event:
        if len(body) > MAX_PROTOBUF_BYTES:
            return _OVERSIZED
        try:
            event = self._converter.event(kind.FromString(body))
        except WrongType as error:
            return self._invalid(f"the field {quoted(error)} has another type in the message")
        except TooManyValues:
            return TOO_WIDE
        # The last two come from a schema that gives a well-known type other fields.
        except (DecodeError, RecursionError, ValueError, KeyError, TypeError):
            return self._invalid("its bytes do not fit")
        return event if type(event) is dict else NOT_AN_OBJECT

    def _invalid(self, cause: str) -> Unreadable:
        return Unreadable("invalid_protobuf", f"by {self._label}: {cause}")
