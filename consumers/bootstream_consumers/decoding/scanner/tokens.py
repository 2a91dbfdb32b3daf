"""JSON's strings, numbers and literals, for compiled code.

Each function reads `text` from `at`, never at or past `end`, and returns where its token ends.
"""

from typing import Any

import numpy as np

from bootstream.kernel.compilation import inlined, subroutine

FAILED = -1
"""In place of an end: the text is invalid, or it is left to the general decoder."""

# The kinds of scalar. Each comes with a 64-bit word.
NULL, BOOLEAN, INTEGER = range(3)
FLOAT = 3  # the word has the bits of the double
LONG_FLOAT = 4  # too many digits to round here: the word is a span of the text
STRING = 5  # a span too; also for an integer past 64 bits, as its column is text
SPAN_BITS = 26  # a span is its start, and its length in this many low bits

QUOTE, BACKSLASH, NEWLINE = b'"\\\n'
_SPACE, _TAB, _RETURN, _MINUS, _PLUS, _POINT, _ZERO, _E, _U = b" \t\r-+.0eu"
_LOWER_CASE = 0x20
_TRUE, _FALSE, _NULL = tuple(b"true"), tuple(b"false"), tuple(b"null")
_IS_PLAIN = np.array([0x20 <= byte < 0x80 and byte not in b'"\\' for byte in range(256)])
_HEX = np.array(["0123456789abcdef".find(chr(byte).lower()) for byte in range(256)])
_ESCAPED = np.zeros(256, np.int64)
_ESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')

# Within these two limits no number overflows or underflows a double.
_MAX_NUMBER_BYTES, _MAX_EXPONENT = 64, 200
_MAX_DIGITS = 19  # so many always fit 64 unsigned bits
# Clinger (1990): an exact significand and an exact power of ten give a correctly rounded result.
_MAX_SIGNIFICAND, _POWERS = 2**53, np.array([float(10**power) for power in range(23)])


@inlined
def peek(text: Any, at: int, end: int) -> Any:
    """The byte at `at`, or past the end a zero, which is valid nowhere in JSON."""
    return np.int64(text[np.uint64(at)]) if at < end else 0


@inlined
def skip_space(text: Any, at: int, end: int) -> int:
    byte = peek(text, at, end)
    while byte <= _SPACE and byte in (_SPACE, NEWLINE, _RETURN, _TAB):
        at += 1
        byte = peek(text, at, end)
    return at


@inlined
def scalar(text: Any, at: int, end: int) -> tuple[int, int, int]:
    """The end, the kind and the word of any value but an object or an array."""
    byte = peek(text, at, end)
    if byte == QUOTE:
        after = string(text, at, end)[0]
        return after, STRING, span(at + 1, after - 1)
    if byte == _TRUE[0]:
        return _literal(text, at, end, _TRUE), BOOLEAN, 1
    if byte == _FALSE[0]:
        return _literal(text, at, end, _FALSE), BOOLEAN, 0
    if byte == _NULL[0]:
        return _literal(text, at, end, _NULL), NULL, 0
    return _number(text, at, end)


@inlined
def span(start: int, stop: int) -> int:
    return start << SPAN_BITS | (stop - start)


@inlined
def string(text: Any, at: int, end: int) -> tuple[int, bool]:
    """From an opening quote. Also returns whether the string has an escape."""
    at, has_escape = at + 1, False
    while at != FAILED:
        while _IS_PLAIN[np.uint64(peek(text, at, end))]:
            at += 1
        byte = peek(text, at, end)
        if byte == QUOTE:
            return at + 1, has_escape
        if byte == BACKSLASH:
            at, has_escape = _escape(text, at, end)[0], True
        else:
            at = _multibyte(text, at, end)
    return FAILED, False


@subroutine
def unescape(text: Any, at: int, end: int, out: Any, size: int) -> int:
    """Append a valid string's content to `out[:size]` as UTF-8, which is never longer."""
    while at < end:
        code, extra = peek(text, at, end), 0
        if code == BACKSLASH:
            at, code = _escape(text, at, end)
            extra = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
        else:
            at += 1
        out[np.uint64(size)] = (0xFF80 >> extra if extra else 0) | code >> 6 * extra
        for later in range(extra):
            out[size + extra - later] = 0x80 | code >> 6 * later & 0x3F
        size += 1 + extra
    return size


@subroutine
def _escape(text: Any, at: int, end: int) -> tuple[int, int]:
    """Also returns the code point. Half a surrogate pair fails, as does zero, which ends a text."""
    letter = peek(text, at + 1, end)
    if letter != _U:
        return at + 2 if _ESCAPED[letter] else FAILED, _ESCAPED[letter]
    code, low = _code_unit(text, at, end), _code_unit(text, at + 6, end)
    if 0xD800 <= code < 0xDC00 and 0xDC00 <= low < 0xE000:
        return at + 12, 0x10000 + ((code - 0xD800) << 10) + low - 0xDC00
    return FAILED if code <= 0 or 0xD800 <= code < 0xE000 else at + 6, code


@subroutine
def _code_unit(text: Any, at: int, end: int) -> int:
    """The value of an escape with four hex digits. It is negative for any other text."""
    code = 0 if peek(text, at, end) == BACKSLASH and peek(text, at + 1, end) == _U else -1
    for digit in range(at + 2, at + 6):
        code = code << 4 | _HEX[peek(text, digit, end)]
    return code


@subroutine
def _multibyte(text: Any, at: int, end: int) -> int:
    """A character of two to four bytes, by the table in section 4 of RFC 3629."""
    first, second = peek(text, at, end), peek(text, at + 1, end)
    low = 0xA0 if first == 0xE0 else 0x90 if first == 0xF0 else 0x80
    high = 0x9F if first == 0xED else 0x8F if first == 0xF4 else 0xBF
    if not (0xC2 <= first <= 0xF4 and low <= second <= high):
        return FAILED
    after: int = at + 2 + (first >= 0xE0) + (first >= 0xF0)
    for later in range(at + 2, after):
        if peek(text, later, end) & 0xC0 != 0x80:
            return FAILED
    return after


@inlined
def _literal(text: Any, at: int, end: int, letters: tuple[int, ...]) -> int:
    for letter in letters:
        if peek(text, at, end) != letter:
            return FAILED
        at += 1
    return at


@inlined
def _number(text: Any, start: int, end: int) -> tuple[int, int, int]:
    is_negative = peek(text, start, end) == _MINUS
    first = start + is_negative
    whole_end, significand = _digits(text, first, end, 0)
    at, digits, power = whole_end, whole_end - first, 0
    is_valid = digits == 1 or (digits > 1 and peek(text, first, end) != _ZERO)
    if peek(text, at, end) == _POINT:
        at, significand = _digits(text, at + 1, end, significand)
        power = whole_end + 1 - at
        digits, is_valid = digits - power, is_valid and power < 0
    if peek(text, at, end) | _LOWER_CASE == _E:
        sign = peek(text, at + 1, end)
        first = at + 1 + (sign in (_MINUS, _PLUS))
        at, exponent = _digits(text, first, end, 0)
        is_valid = is_valid and 0 < at - first < _MAX_DIGITS and exponent <= _MAX_EXPONENT
        power += -exponent if sign == _MINUS else exponent
    if not is_valid or at - start > _MAX_NUMBER_BYTES:
        return FAILED, NULL, 0

    if at == whole_end:
        value = -significand if is_negative else significand
        # Past the range of a signed integer, the sign is wrong.
        if digits <= _MAX_DIGITS and (value <= 0 if is_negative else value >= 0):
            return at, INTEGER, value
        return at, STRING, span(start, at)
    if (
        digits > _MAX_DIGITS
        or not 0 <= significand <= _MAX_SIGNIFICAND
        or abs(power) >= len(_POWERS)
    ):
        return at, LONG_FLOAT, span(start, at)
    size = significand / _POWERS[-power] if power < 0 else significand * _POWERS[power]
    return at, FLOAT, np.float64(-size if is_negative else size).view(np.int64)  # type: ignore[return-value]


@inlined
def _digits(text: Any, at: int, end: int, value: int) -> tuple[int, int]:
    """Also returns `value` with the digits appended, modulo 2^64."""
    total, digit = np.uint64(value), np.uint64(peek(text, at, end) - _ZERO)
    while digit < np.uint64(10):
        total, at = total * np.uint64(10) + digit, at + 1
        digit = np.uint64(peek(text, at, end) - _ZERO)
    return at, np.int64(total)  # type: ignore[return-value]
