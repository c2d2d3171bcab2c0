"""Reads claim amounts from a file."""

import csv
from pathlib import Path

import numpy as np

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.files import read_bytes


def read_amounts(path: Path, column: str | None) -> Array:
    """One column of a comma-separated file with a header."""
    header, *rows = list(csv.reader(read_bytes(path).decode("utf-8-sig", "replace").splitlines())) or [[]]
    place = 0 if column is None and len(header) == 1 else header.index(checks.choice("column", column, header))
    amounts = []
    for line, row in enumerate(rows, start=2):
        try:
            amounts += [float(row[place])] if row else []
        except (ValueError, IndexError):
            raise InputError(f"{path}, line {line}: the amount cannot be read") from None
    return np.array(amounts)
