"""Tables of loads, with a row for each step and a column for each job."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from allotment import _core
from allotment._util.checks import Floats
from allotment.io import files, frames


def read_loads(source: Any, names: Sequence[str] | None) -> Floats:
    """Read the column of each of `names`, or without them every column of numbers.

    An empty cell keeps the load above it.
    """
    with files.opened(source) as (pieces, _):
        columns = _core.read_loads(pieces, None if names is None else list(map(frames.text, names)))
    return np.column_stack(columns)
