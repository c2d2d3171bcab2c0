"""A pandas DataFrame as the CSV text that a table's reader takes."""

import csv
import io
import math
from typing import Any


def is_frame(table: Any) -> bool:
    return all(hasattr(table, name) for name in ("columns", "index", "itertuples"))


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
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.15g}"
    return "" if value is None or str(value) == "<NA>" else str(value)
