"""Which column a field names, when headers differ in case or have stray spaces."""

import re
import unicodedata
from collections.abc import Sequence

from bootstream.errors import DataError, quoted, suggestion
from bootstream.files.text import UNDECODED, unknown_encoding


def folded(name: str) -> str:
    """One spelling for `User ID`, `user_id` and `# user-id`."""
    plain = unicodedata.normalize("NFKC", name).casefold().replace("\u200b", "")
    return re.sub(r"[\s_-]+", " ", plain.strip().removeprefix("#")).strip(" '\"") or name.strip()


def find(field: str, names: Sequence[str], place: str) -> int | None:
    """The field's place among `names`. An exact name outranks one that is merely alike."""
    for spelling in (str, str.strip, folded):
        wanted = spelling(field)
        found = [at for at, name in enumerate(names) if spelling(name) == wanted]
        if len(found) > 1:
            first, second = found[:2]
            raise DataError(
                f"{place}: {quoted(field)} could be column {first + 1}, {quoted(names[first])}, "
                f"or column {second + 1}, {quoted(names[second])}; rename one of them"
            )
        if found:
            return found[0]
    return None


def require(field: str, names: Sequence[str], place: str) -> int:
    if (found := find(field, names, place)) is not None:
        return found
    undecoded = [name for name in names if re.search(UNDECODED, name)]
    if undecoded and not field.isascii():
        raise unknown_encoding(place, undecoded[0])
    known = [name for name in names if name.strip()]
    raise DataError(f"{place}: there is no column {quoted(field)}{suggestion(field, known)}")
