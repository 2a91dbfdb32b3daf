"""CSV and similar formats. Polars reads the regular blocks, and the others are read row by row."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import numpy as np
import polars as pl

from bootstream.errors import DataError
from bootstream.events.records import side_by_side
from bootstream.files.chunks import Chunk
from bootstream.files.header import SAMPLE_ROWS, Header, Row, find_header
from bootstream.files.options import ReadOptions
from bootstream.files.rows import Rows, is_blank
from bootstream.files.text import Block, Text
from bootstream.files.totals import EarlierRows, may_have_total

_SEPARATORS = ",;\t|"
_QUOTE, _LINE_FEED = b'"\n'


def read_delimited(
    text: Text, fields: Sequence[str], numeric: Collection[str], options: ReadOptions
) -> Iterator[Chunk]:
    """Detect the separator and the header, and read the rows below it. Raises `DataError`.

    `numeric` names the fields that are read as numbers.
    """
    read = partial(_chunks, text, fields, numeric, options)
    return read(EarlierRows(partial(read, None), numeric))


def delimited_columns(text: Text, likely: Sequence[str], options: ReadOptions) -> Sequence[str]:
    """The names in the header. The `likely` ones help to find it. Raises `DataError`."""
    *_, rows = _detect_layout(text.lines(), likely, options, text.label)
    is_given = bool(likely) or options.header_line is not None
    return Header.of(rows, (), f"{text.label}, line", is_given).cells


def _chunks(
    text: Text,
    fields: Sequence[str],
    numeric: Collection[str],
    options: ReadOptions,
    earlier: EarlierRows | None,
) -> Iterator[Chunk]:
    blocks = text.lines()
    head, separator, sample = _detect_layout(blocks, fields, options, text.label)
    header = Header.of(sample, fields, f"{text.label}, line", options.header_line is not None)

    unfinished = b""
    for block in chain(head, blocks):
        if unfinished:
            first_line = block.first_line - unfinished.count(b"\n")
            block = replace(block, data=unfinished + block.data, first_line=first_line)
        if (above := header.end - block.first_line) > 0:
            data = block.data.split(b"\n", above)[-1]
            block = replace(block, data=data, first_line=header.end)
        unfinished = b""
        if (chunk := _read_regular(block, separator, header)) is None:
            more = not block.is_last
            rows = Rows(block.data.decode(), block.first_line, separator, len(header.cells), more)
            before = earlier if block.first_line > header.end else None
            chunk = header.chunk(rows, block.progress, block.is_last, numeric, before)
            unfinished = rows.unfinished.encode()
        yield replace(chunk, has_undecoded=block.has_undecoded, is_regional=separator != ",")


def _detect_layout(
    blocks: Iterator[Block], fields: Sequence[str], options: ReadOptions, label: str
) -> tuple[list[Block], str, list[Row]]:
    """The blocks that it took, the separator, and some rows from the header on.

    It chooses the separator that finds the most fields, and then the most rows of equal width.
    """
    head, sample = _sample(blocks, SAMPLE_ROWS + (options.header_line or 0))
    separators = options.separator or _SEPARATORS
    if hint := re.match(r'"?sep=(.)"?\n', sample):
        separators = options.separator or (hint[1] if hint[1].isascii() else separators)
        sample = sample[hint.end() - 1 :]
    candidates: list[tuple[tuple[float, ...], str, list[Row]]] = []
    for separator in separators:
        rows: list[Row] = [
            (line, cells)
            for line, cells in Rows(sample, 1, separator, width=None)
            if not isinstance(cells, str) and not is_blank(cells)
        ]
        if rows:
            at, named = find_header(rows, fields, options.header_line)
            widths = [len(cells) for _, cells in islice(rows, at, None)]
            uniform = widths.count(widths[0]) / len(widths)
            score = (named, widths[0] > 1 and uniform > 0.5, uniform, widths[0])
            candidates.append((score, separator, rows[at:]))
            if score[:3] == (len(fields), True, 1) and len(fields) > 1:
                break
    if not candidates:
        raise DataError(f"{label} is empty; a table needs a line that names its columns")
    _, separator, rows = max(candidates, key=lambda candidate: candidate[0])
    if options.header_line not in (None, rows[0][0]):
        raise DataError(f"{label} has no header on line {options.header_line}; check --header-line")
    return head, separator, rows


def _sample(blocks: Iterator[Block], lines: int) -> tuple[list[Block], str]:
    head = []
    for block in blocks:
        head.append(block)
        if block.first_line + block.data.count(b"\n") > lines or len(head) > SAMPLE_ROWS:
            break
    text = b"\n".join(b"".join(b.data for b in head).split(b"\n", lines)[:-1]) + b"\n"
    return head, text.decode()


def _read_regular(block: Block, separator: str, header: Header) -> Chunk | None:
    """The block, if each of its lines is one event. Polars does not check that for us."""
    data, width = block.data, len(header.cells)
    count = _regular_lines(data, ord(separator), width)
    if not count or separator == " " or (block.is_last and may_have_total(data, separator)):
        return None
    used = sorted(set(header.columns.values())) or [0]
    try:
        # An extra first line stops Polars from mistaking the first bytes for a compression header.
        frame = pl.read_csv(
            separator.join("_" * width).encode() + b"\n" + data,
            has_header=False,
            separator=separator,
            schema={str(at): pl.String for at in range(width)},
            columns=used,
        )[1:]
    except pl.exceptions.PolarsError:
        return None
    is_padded = not data.isascii() or any(pad in data for pad in b" \t\0" if pad != ord(separator))
    if frame.height != count or _may_have_non_event(frame, header, is_padded, data, separator):
        return None
    named = [frame[str(at)].alias(field) for field, at in header.columns.items()]
    lines = np.arange(block.first_line, block.first_line + count)
    return Chunk(side_by_side(named, count), lines, block.progress, is_padded=is_padded)


def _regular_lines(data: bytes, separator: int, width: int) -> int:
    """How many lines there are, if each has `width` cells and quotes only around cells; else 0."""
    marks = (separator, _LINE_FEED, _QUOTE)
    structure = data.translate(None, bytes(byte for byte in range(256) if byte not in marks))
    count = structure.count(b"\n")
    if _QUOTE in structure:
        buffer = np.frombuffer(data, np.uint8)
        quotes = np.flatnonzero(buffer == _QUOTE)
        # Index -1 wraps to the last byte, which is a line feed, as before any other line.
        outside = np.concatenate([buffer[quotes[::2] - 1], buffer[quotes[1::2] + 1]])
        if len(quotes) % 2 or not np.isin(outside, marks).all():
            return 0
        codes = np.frombuffer(structure, np.uint8)
        is_quote = codes == _QUOTE
        structure = codes[~(is_quote | np.logical_xor.accumulate(is_quote))].tobytes()
    line = bytes([separator]) * (width - 1) + b"\n"
    return count if len(structure) == count * width and structure == line * count else 0


def _may_have_non_event(
    frame: pl.DataFrame, header: Header, is_padded: bool, data: bytes, separator: str
) -> bool:
    """Whether a row may be blank or a repeated header."""
    cells = {name: pl.col(name).fill_null("") for name in frame.columns}
    if is_padded:
        cells = {name: cell.str.strip_chars() for name, cell in cells.items()}
    names = list(filter(None, header.cells))
    suspects = frame.select(
        blank=pl.all_horizontal(cell == "" for cell in cells.values()).any(),
        header=pl.all_horizontal(cell.is_in(names) for cell in cells.values()).any(),
    )
    blank, repeated = suspects.row(0)
    blank_line = rb'\n[%s" \t\xc2\xa0]*\n' % re.escape(separator.encode())
    return bool(repeated or (blank and re.search(blank_line, b"\n" + data)))
