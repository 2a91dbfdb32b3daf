"""Matching of fields to column names, which may differ in case and spacing."""

import re
import unicodedata
from collections.abc import Sequence

from bootstream.errors import DataError, quoted
from bootstream.files.code_page import guessed, unknown_encoding
from bootstream.files.text import UNDECODED
from bootstream.schema.paths import field_suggestion


def folded(name: str) -> str:
    """The common form of names such as `User ID`, `user_id` and `# user-id`."""
    plain = unicodedata.normalize("NFKC", guessed(name)).casefold().replace("\u200b", "")
    return re.sub(r"[\s_-]+", " ", plain.strip().removeprefix("#")).strip(" '\"") or name.strip()


def find(field: str, names: Sequence[str], label: str) -> int | None:
    """The field's index in `names`, preferring an exact match. Raises `DataError` for a tie."""
    for form in (str, str.strip, folded):
        wanted = form(field)
        found = [at for at, name in enumerate(names) if form(name) == wanted]
        if len(found) > 1:
            first, second = found[:2]
            raise DataError(
                f"{label}: {quoted(field)} could be column {first + 1}, {quoted(names[first])}, "
                f"or column {second + 1}, {quoted(names[second])}; rename one of them"
            )
        if found:
            return found[0]
    return None


def require(field: str, names: Sequence[str], label: str) -> int:
    """Like `find`, but also raises `DataError` if there is no match."""
    if (found := find(field, names, label)) is not None:
        return found
    undecoded = [name for name in names if re.search(UNDECODED, name)]
    known = [guessed(name) for name in names if name.strip()]
    if undecoded and not field.isascii():
        raise unknown_encoding(label, undecoded[0])
    raise DataError(f"{label}: there is no column {quoted(field)}{field_suggestion(field, known)}")
