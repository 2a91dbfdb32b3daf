"""Protobuf messages, parsed by the protobuf library with descriptors that are found at run time."""
