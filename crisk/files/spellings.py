"""Whether equal numbers are spelt differently in delimited text, found without making strings.

A parser reads 0420 and 420 as one number. Of two such spellings, one has a zero to spare at an
end, and they differ in their length or in which end that is. Both facts can be taken straight
from the bytes, and they fit in one byte for each cell: its signature.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from crisk.kernels.numerics.arrays import Array

# Bytes at a time: few enough for the processor's cache.
_BLOCK = 1 << 18
_NEWLINE, _RETURN, _QUOTE, _ZERO = b'\n\r"0'
# The flags of a signature. The rest of it is the length.
_LEADING, _TRAILING, _LENGTH = np.uint8(128), np.uint8(64), np.uint8(63)


def _blocks(content: bytes, start: int) -> Iterator[tuple[Array, bool]]:
    """Whole lines, a block at a time, and whether they hold quotes."""
    while start < len(content):
        stop = content.find(b"\n", start + _BLOCK) + 1 or len(content)
        quoted = content.find(b'"', start, stop) >= 0
        quotes = content.count(b'"', start, stop) if quoted else 0
        while quotes % 2 and stop < len(content):  # A value runs over the end of the line.
            further = content.find(b"\n", stop) + 1 or len(content)
            quotes, stop = quotes + content.count(b'"', stop, further), further
        block = np.frombuffer(content, np.uint8, stop - start, start)
        yield (block if block[-1] == _NEWLINE else np.append(block, np.uint8(_NEWLINE))), quoted
        start = stop


def _unpadded(block: Array, places: Array, limits: Array, step: int) -> Array:
    """Move `places` past spaces, quotes and returns, and give the characters that they reach."""
    found = block.take(places)
    while found.size and found.min() <= _QUOTE:
        moving = (found <= _QUOTE) & (step * (limits - places) > 0)
        if not moving.any():
            break
        places += step * moving
        found = block.take(places)
    return found


def _of_cells(block: Array, ends: Array) -> Array:
    """The signature of each cell, given where the separator or the newline after it stands."""
    begin, end = np.empty_like(ends), ends - 1
    begin[:1] = 0
    np.add(ends[:-1], 1, out=begin[1:])
    first, last = _unpadded(block, begin, end, 1), _unpadded(block, end, begin, -1)
    signature = (end.astype(np.uint8) - begin.astype(np.uint8)) & _LENGTH
    second = np.roll(block, -1).take(begin)
    signature |= ((first == _ZERO) & (second >= _ZERO) & (signature > 0)) * _LEADING
    signature |= (last == _ZERO) * _TRAILING
    return np.asarray(signature)


def _of_block(block: Array, quoted: bool, sep: int, columns: Array) -> Array:
    """(lines, columns) the signatures in the lines that are not empty."""
    newline = block == _NEWLINE
    ends = np.flatnonzero((block == sep) | newline)
    if quoted:
        ends = ends[np.searchsorted(np.flatnonzero(block == _QUOTE), ends) % 2 == 0]
    signature, lines = _of_cells(block, ends), np.count_nonzero(newline)
    width, spare = divmod(len(ends), lines)
    if not spare and width > max(columns.max(), 1) and newline[ends[width - 1 :: width]].all():
        return signature.reshape(lines, width)[:, columns]
    last = np.flatnonzero(newline[ends])
    first, starts = np.append(0, last + 1)[:-1], np.append(0, ends[last] + 1)[:-1]
    filled = ends[last] - starts > (block[starts] == _RETURN)
    # A line that is too short repeats its last cell, where the parser gives no number.
    return signature.take(np.minimum(first[filled, None] + columns, last[filled, None]))


def signatures(
    content: bytes, start: int, sep: str, columns: list[int], rows: int
) -> dict[int, Array] | None:
    """The signatures of the cells in some columns.

    None if the text does not fall into as many `rows` here as it did in the parser.
    """
    if not columns:
        return {}
    if sep == " " or not sep.isascii():
        return None
    found, done = np.empty((len(columns), rows), dtype=np.uint8), 0
    for block, quoted in _blocks(content, start):
        own = _of_block(block, quoted, ord(sep), np.array(columns))
        if done + len(own) > rows:
            return None
        found[:, done : done + len(own)] = own.T
        done += len(own)
    return dict(zip(columns, found, strict=True)) if done == rows else None


def signatures_of(cells: "pd.Series[Any]") -> Array:
    """The same from a column of strings, which is slower."""
    places, texts = pd.factorize(cells)
    found = [
        len(text) % 64 + _LEADING * bool(re.match(r"0\d", text)) + _TRAILING * text.endswith("0")
        for text in (each.strip() for each in texts)
    ]
    return np.array([*found, 0], dtype=np.uint8)[places]


def differ(values: Array, signature: Array) -> bool:
    """Whether any value has two spellings, of which one has a zero to spare."""
    spare = signature >= (_TRAILING if values.dtype.kind == "f" else _LEADING)
    if not spare.any():
        return False
    suspects = values[spare]
    # Most often they are only the likes of 12.0, and the other whole numbers are quickly found.
    only_whole = (suspects == np.rint(suspects)).all()
    rows = values == np.rint(values) if only_whole else ~np.isnan(values)
    # Their bits tell -0.0 from 0.0, which rounding often writes side by side.
    places, distinct = pd.factorize(values[rows].view(np.int64), size_hint=1 << 12)
    last = np.zeros(len(distinct), dtype=np.uint8)
    last[places] = signature[rows]
    return bool((last.take(places) != signature[rows]).any())
