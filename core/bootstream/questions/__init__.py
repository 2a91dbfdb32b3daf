"""The questions, which `registry` lists. Each has a module with `answer(source, query)`.

`answer` returns typed rows, and blocks while the source reads. It raises `UsageError` if the
metric cannot serve the query. Too little data is a warning in the answer, never an error.
"""
