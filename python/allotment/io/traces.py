"""Request traces, from a file, a data frame or a sequence of keys."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from allotment import _core
from allotment._util.arrays import each, slices
from allotment._util.errors import InputError, InputTypeError
from allotment.io import files, frames

Source = str | os.PathLike[str] | Iterable[int | str | bytes]


def read_trace(source: Any, reader: _core.TraceReader) -> tuple[_core.Trace, str]:
    """Give the trace, and the format in which it was read."""
    if files.is_file(source):
        with files.opened(source) as file:
            return reader.read(file)
    if headings := frames.headings(source):
        places, count = reader.locate(headings)
        counts = () if count is None else frames.column(source, headings[count])
        columns = [frames.column(source, headings[at]) for at in places]
        if len({*map(len, columns), len(counts) or len(columns[0])}) > 1:
            raise InputError("the columns differ in length: give each key one cell in each")
        return _trace(columns, counts), "frame"
    if isinstance(source, bytes) or not isinstance(source, Iterable):
        raise InputTypeError(f"a trace is a path or a sequence of keys, not {source!r:.60}")
    return _trace([source], ()), "keys"


def _trace(columns: list[Any], counts: Any) -> _core.Trace:
    keys, *others = columns
    is_flat = isinstance(keys, np.ndarray) and keys.ndim == 1 and not np.ma.is_masked(keys)
    if is_flat and keys.dtype.kind in "iu" and not others and not len(counts):
        return _core.trace_of_numbers(part.astype(np.int64) for part in slices(keys))
    return _core.trace_of_rows(zip(*map(each, columns), strict=True), each(counts))
