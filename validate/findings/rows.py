"""Selects and groups rows that are held as columns. pandas would take longer to load than the figures take to draw."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ruinlab.model import Array

Rows = dict[str, Array]


def select(rows: Rows, which: Array) -> Rows:
    return {name: column[which] for name, column in rows.items()}


def groups(rows: Rows, names: Sequence[str]) -> dict[tuple[Any, ...], Array]:
    """The numbers of the rows that have each combination of values in these columns, in the order of appearance."""
    found: dict[tuple[Any, ...], list[int]] = {}
    for row, key in enumerate(zip(*(rows[name].tolist() for name in names), strict=True)):
        found.setdefault(key, []).append(row)
    return {key: np.array(members) for key, members in found.items()}


def by_quantity(rows: Rows) -> dict[str, Rows]:
    return {quantity: select(rows, members) for (quantity,), members in groups(rows, ["quantity"]).items()}
