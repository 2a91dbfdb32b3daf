"""Building message types from the descriptors of `.proto` files."""

import base64
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any

from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError

from bootstream.errors import printable, quoted

Types = dict[tuple[int, ...], Any]
"""The descriptors of one file's message types, by the indexes that lead to each."""

_BUNDLED = re.compile(r"(google/(?:protobuf|type)/\w+)\.proto")
_DECIMAL_FILE = "confluent/type/decimal.proto"
_MAX_CAUSE = 200  # characters: it becomes the detail of a reject


class InvalidDescriptors(Exception):
    """No message types can be built from the descriptors. The message says why."""


def registry_types(files: Iterable[tuple[str, str]]) -> Types:
    """The types of the last file. Each has its name and its descriptor in base64.

    Raises `InvalidDescriptors`.
    """
    parsed = []
    for name, text in files:
        try:
            parsed.append(FileDescriptorProto.FromString(base64.b64decode(text, validate=True)))
        except (DecodeError, ValueError):
            raise InvalidDescriptors(
                "the registry gives only its text; set the source's protobuf in place of registry"
            ) from None
        parsed[-1].name = name
    return file_types(parsed)[parsed[-1].name]


def file_types(files: Iterable[FileDescriptorProto]) -> dict[str, Types]:
    """By file name. The files may come in any order. Raises `InvalidDescriptors`."""
    given, pool = {file.name: file for file in files}, DescriptorPool()
    added: set[str] = set()
    missing: list[str] = []

    def add(name: str) -> None:
        if name not in added:
            added.add(name)
            if (file := given.get(name) or _implied(name)) is None:
                # An import that only defines options, as Confluent's meta.proto, is not needed.
                missing.append(name)
                file = FileDescriptorProto(name=name)
            for dependency in file.dependency:
                add(dependency)
            pool.Add(file)

    try:
        for name in given:
            add(name)
        return {name: dict(_nested(pool, f.package, f.message_type)) for name, f in given.items()}
    except (KeyError, RecursionError, TypeError, ValueError) as error:
        if missing:
            raise InvalidDescriptors(f"it lacks the import {quoted(missing[0])}") from None
        raise InvalidDescriptors(printable(str(error))[:_MAX_CAUSE]) from None


def _nested(
    pool: DescriptorPool, scope: str, messages: Iterable[Any], above: tuple[int, ...] = ()
) -> Iterator[tuple[tuple[int, ...], Any]]:
    # A `.proto` file does not declare a map's entry type, so Confluent does not count it.
    for index, message in enumerate(m for m in messages if not m.options.map_entry):
        name = f"{scope}.{message.name}".removeprefix(".")
        yield (*above, index), pool.FindMessageTypeByName(name)
        yield from _nested(pool, name, message.nested_type, (*above, index))


def _implied(name: str) -> FileDescriptorProto | None:
    """A file that registries take as known, and do not list among a schema's references."""
    if found := _BUNDLED.fullmatch(name):
        with suppress(ImportError):
            module = import_module(f"{found[1].replace('/', '.')}_pb2")
            return FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    if name != _DECIMAL_FILE:
        return None
    file = FileDescriptorProto(name=name, package="confluent.type", syntax="proto3")
    fields, kinds = file.message_type.add(name="Decimal").field, FieldDescriptorProto
    fields.add(name="value", number=1, type=kinds.TYPE_BYTES)
    fields.add(name="precision", number=2, type=kinds.TYPE_UINT32)
    fields.add(name="scale", number=3, type=kinds.TYPE_INT32)
    return file
