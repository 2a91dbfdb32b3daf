"""The fast path for JSON: compiled code that reads fields into columns, with no Python objects.

It reads only strict JSON (RFC 8259) in which the fields are scalars outside any list, and leaves
any other message to the general decoder. So it never decides that a message is invalid.
"""
