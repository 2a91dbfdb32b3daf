"""A source whose messages all have one type, which a file from `protoc` describes."""

from pathlib import Path

from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.message import DecodeError

from bootstream.errors import UsageError, quoted, suggestion
from bootstream_consumers.decoding.blocks import Blocks
from bootstream_consumers.decoding.framing import prefix_size
from bootstream_consumers.decoding.protobuf.descriptors import InvalidDescriptors, Types, file_types
from bootstream_consumers.decoding.protobuf.messages import ProtobufDecoder
from bootstream_consumers.decoding.schemas import Schemas
from bootstream_consumers.settings import Protobuf

_MAKE_IT = "make it with protoc --include_imports --descriptor_set_out=FILE"


class DescriptorSet(Schemas):
    """Raises `UsageError` if the file cannot be used, or lacks the message type."""

    reads_bare = True

    def __init__(self, settings: Protobuf) -> None:
        self._name = settings.message.removeprefix(".")
        self._decoder = ProtobufDecoder(self._type_in(settings.descriptor_set), quoted(self._name))

    def blocks(self, message: bytes) -> Blocks:
        """No field has the number 0, so a bare message never looks framed."""
        if size := prefix_size(message):
            return self._decoder.indexed(message[size:])
        return self._decoder.bare(message)

    def check(self) -> str:
        return f"its messages are read as {quoted(self._name)}"

    def _type_in(self, path: str) -> Types:
        label = f"the descriptor_set {quoted(path)}"
        try:
            files = file_types(FileDescriptorSet.FromString(Path(path).read_bytes()).file)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise UsageError(f"{label} cannot be read: {cause}") from None
        except DecodeError:
            raise UsageError(f"{label} is not a compiled one; {_MAKE_IT}") from None
        except InvalidDescriptors as error:
            raise UsageError(f"{label} cannot be used: {error}; {_MAKE_IT}") from None
        known = {it.full_name: {at: it} for types in files.values() for at, it in types.items()}
        if self._name not in known:
            ends = [name for name in known if name.endswith(f".{self._name}")]
            fix = suggestion(ends[0] if ends else self._name, known) or f"; {_MAKE_IT}"
            raise UsageError(f"{label} has no message {quoted(self._name)}{fix}")
        return known[self._name]
