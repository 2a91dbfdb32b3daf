"""Avro's binary encoding, read within the limits on a message.

The reader is our own. fastavro has no bound on an array's length, crashes the process on deep
nesting, and fails a whole message for one logical value. The tests use it as their oracle.
"""
