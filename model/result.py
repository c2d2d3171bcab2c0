"""The one result type: rows of numbers with their uncertainty, and how they came about."""

import csv
import html
import io
import json
import math
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ruinlab.model.checks import Array
from ruinlab.model.errors import RuinlabWarning
from ruinlab.model.printing import as_table
from ruinlab.model.text import for_spreadsheet

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

SCHEMA = 1
_ROWS_IN_A_REPR = 60


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A table, held by column; `result["value"]` is one of them. NaN and None mark an empty cell.

    `info` holds what is needed to rerun it, `notes` explain it, and `warnings` say where it needs care.
    `complete` is False if the accuracy asked for was not reached.
    """

    columns: dict[str, Array]
    info: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    complete: bool = True

    def __len__(self) -> int:
        return len(self.columns["value"])

    def __getitem__(self, column: str) -> Array:
        return self.columns[column]

    @property
    def status(self) -> int:
        """The exit status that the command line gives for this result."""
        return 0 if self.complete else 3

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The rows as they stand in JSON."""
        cells = [[plain(cell) for cell in column.tolist()] for column in self.columns.values()]
        return [dict(zip(self.columns, row, strict=True)) for row in zip(*cells, strict=True)]

    def warn(self) -> Self:
        """Raise the warnings as Python warnings, at the caller of the public function."""
        for message in self.warnings:
            warnings.warn(message, RuinlabWarning, stacklevel=3)
        return self

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.columns)

    def to_dict(self) -> dict[str, Any]:
        remarks = {"complete": self.complete, "notes": list(self.notes), "warnings": list(self.warnings)}
        return {"schema": SCHEMA, **plain(self.info), **remarks, "rows": self.rows}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    def to_csv(self) -> str:
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        writer.writerow(self.columns)
        for row in zip(*(column.tolist() for column in self.columns.values()), strict=True):
            writer.writerow(for_spreadsheet(cell) if isinstance(cell, str) else plain(cell) for cell in row)
        return out.getvalue()

    def to_text(self, most: int | None = None, style: str = "simple") -> str:
        """A table for reading, without its empty columns, and cut after `most` rows."""
        return as_table(self.columns, most, style)

    def plot(self, ax: "Axes | None" = None, *, quantity: str | None = None, x: str | None = None) -> "Axes":
        """Draw one quantity (the first, by default) with its band, against "u", "t" or "y" (the longest axis)."""
        from ruinlab.model.plot import plot_rows

        return plot_rows(self.to_frame(), ax, quantity, x)

    def __repr__(self) -> str:
        return "\n".join([self.to_text(_ROWS_IN_A_REPR), *self.notes, *(f"Warning: {w}" for w in self.warnings)])

    def _repr_html_(self) -> str:
        remarks = "".join(f"<p>{html.escape(remark)}</p>" for remark in self.notes + self.warnings)
        return self.to_text(_ROWS_IN_A_REPR, "html") + remarks


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON: NaN becomes None, an infinity "inf", and an mpmath number its digits."""
    if isinstance(value, float):
        return None if math.isnan(value) else float(value) if math.isfinite(value) else str(float(value))
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    return [plain(item) for item in value] if isinstance(value, list | tuple) else str(value)
