"""The layout of every table that is printed in a terminal."""

from collections.abc import Collection, Sequence

from rich.cells import cell_len


def text_table(rows: Sequence[Collection[str]], right_aligned: Collection[bool]) -> str:
    """Align the rows in columns, allowing for wide characters. The text must be printable."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(text: str, width: int, right: bool) -> str:
        space = " " * (width - cell_len(text))
        return space + text if right else text + space

    return "\n".join("  ".join(map(padded, row, widths, right_aligned)).rstrip() for row in rows)
