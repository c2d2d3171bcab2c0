"""A pandas DataFrame as the CSV text that a table's reader takes, or as the rows of a claims file."""

import csv
import io
import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from ruinlab.model.readers.numerals import WorkbookNumber
from ruinlab.model.readers.sheet import Sheet


def is_frame(table: Any) -> bool:
    return all(hasattr(table, name) for name in ("columns", "index", "itertuples"))


def is_series(table: Any) -> bool:
    return all(hasattr(table, name) for name in ("to_frame", "index", "name"))


def has_labels(table: Any) -> bool:
    """Whether the index has a name or holds dates, and so does more than number the rows."""
    return any(table.index.names) or type(table.index).__name__ in ("DatetimeIndex", "PeriodIndex", "IntervalIndex")


def frame_sheet(table: Any) -> Sheet:
    """A DataFrame or Series as rows under a header. The first row is line 2, as in a file.

    A float32 of 0.1 is 0.1, and not the 0.10000000149 that it would be widened to.
    """
    frame = table.to_frame("amount" if table.name is None else table.name) if is_series(table) else table
    levels = [str(name or "index") for name in frame.index.names] if has_labels(frame) else []
    rows = [(1, levels + [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in frame.columns])]
    columns = [*map(frame.index.get_level_values, range(len(levels))), *(column for _, column in frame.items())]
    records = zip(*map(_own_digits, columns), strict=True)
    return Sheet(rows + [(line, list(map(_stored, cells))) for line, cells in enumerate(records, 2)], headed=True)


def _own_digits(column: Any) -> Any:
    if getattr(column.dtype, "numpy_dtype", column.dtype) != np.float32:
        return column
    return [float(str(value)) for value in column.to_numpy(np.float32, na_value=np.nan)]


def _stored(value: Any) -> str:
    if str(value) in ("nan", "NaT", "<NA>", "None"):
        return ""
    if isinstance(value, bool) or not (isinstance(value, Real) or type(value).__name__ == "Decimal"):
        return str(value).strip().replace("\0", "")
    return WorkbookNumber(value if isinstance(value, Integral) else repr(float(value)).removesuffix(".0"))


def frame_text(frame: Any) -> str:
    """The index is written unless it only counts the rows, and the names of the levels become labels."""
    levels, across = list(frame.index.names), list(frame.columns.names)
    heads = []
    for column in frame.columns:
        words = map(_cell, column if len(across) > 1 else [column])
        heads.append(
            " ".join(
                f"{name}={word}" if name and _is_float(word) else word for name, word in zip(across, words, strict=True)
            )
        )
    counts = levels == [None] and frame.index.dtype.kind in "iu" and not all("=" in h or _is_float(h) for h in heads)
    counts |= levels == [None] and type(frame.index).__name__ == "RangeIndex"
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(([] if counts else [_cell(name) for name in levels]) + heads)
    for index, *cells in frame.itertuples(name=None):
        writer.writerow(map(_cell, [*(() if counts else index if len(levels) > 1 else [index]), *cells]))
    return text.getvalue()


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else f"{float(value):.15g}"
    return "" if value is None or str(value) == "<NA>" else str(value)
