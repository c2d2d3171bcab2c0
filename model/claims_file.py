"""Reads claim amounts from a file."""

import csv
import io
import math
from pathlib import Path

import numpy as np

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.files import read_bytes


def read_amounts(path: Path, column: str | None) -> Array:
    """One column of a comma-separated file with a header."""
    reader = csv.reader(io.StringIO(read_bytes(path).decode("utf-8-sig", "replace"), newline=""), strict=True)
    with checks.within(str(path)):
        try:
            header = [name.strip() for name in next(filter(None, reader), [])]
            place = _place(header, column)
            amounts = [_amount(row, place, len(header), reader.line_num) for row in reader if row]
        except csv.Error as error:
            raise InputError(f"line {reader.line_num} is not valid CSV: {error}") from None
        if not amounts:
            raise InputError("the file holds no claims")
    return np.array(amounts)


def _place(header: list[str], column: str | None) -> int:
    if not header:
        raise InputError("the file is empty")
    if column is not None:
        if header.count(checks.choice("column", column, header)) > 1:
            raise InputError(f"more than one column is called {checks.shown(column)}")
        return header.index(column)
    if len(header) > 1:
        raise InputError(f"give column, one of {checks.shown(header)}")
    if math.isfinite(_number(header[0])):
        raise InputError("line 1 is a number, but must name the column; add a header line")
    return 0


def _amount(row: list[str], place: int, width: int, line: int) -> float:
    # An unquoted 1,250 splits in two, and would otherwise be read as 1.
    if len(row) != width:
        raise InputError(f"line {line} has {len(row)} fields and the header {width}; write amounts without commas")
    amount = _number(row[place])
    if not 0 <= amount < math.inf:
        raise InputError(f"line {line}: the amount {checks.shown(row[place])} is not a number of 0 or more")
    return amount


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
