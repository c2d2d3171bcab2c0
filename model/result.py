"""The one result type: rows of numbers with their uncertainty, and how they came about."""

import csv
import io
import json
import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ruinlab.model import display
from ruinlab.model.by_column import ByColumn
from ruinlab.model.checks import Array
from ruinlab.model.errors import RuinlabWarning
from ruinlab.model.printing import as_table
from ruinlab.model.provenance import now
from ruinlab.model.readers.files import Input, recorded
from ruinlab.model.text import for_spreadsheet

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

SCHEMA = 1
_ROWS_IN_A_REPR = 60


@dataclass(frozen=True, eq=False, repr=False)
class Result(ByColumn):
    """A table of numbers with their uncertainty, and how they came about. ruinlab's functions return these.

    It is indexed as a pandas DataFrame is. `result["value"]` is a column, `in` and iteration go over the columns'
    names, and `len` counts the rows. `dict(result)` and `pandas.DataFrame(result)` work. A result is true if it has
    rows, whatever they say.

    Parameters
    ----------
    columns : dict of str to ndarray
        Of equal length, one of them named "value". NaN and None mark an empty cell.
    info : dict, optional
        What is needed to repeat the run, the seed included.
    notes : tuple of str, optional
        How the numbers came about.
    warnings : tuple of str, optional
        Where they need care.
    complete : bool, default True
        False if the accuracy asked for was not reached, a value is withheld as unreliable, or the run was cut short.
    created : str, optional
        The time in UTC, as ISO 8601 writes it. By default now, or the environment's SOURCE_DATE_EPOCH.
    inputs : tuple, optional
        The `name` and `sha256` of each file that went into it.

    Notes
    -----
    Each parameter is also an attribute.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> result = rl.exact(model, u=[0, 10], t="inf")
    >>> print(result["value"].round(4))
    [0.8    0.2943]
    >>> len(result), "error" in result, "se" in result
    (2, True, False)
    """

    columns: dict[str, Array]
    info: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    complete: bool = True
    created: str = field(default_factory=now, kw_only=True)
    inputs: tuple[Input, ...] = field(default_factory=recorded, kw_only=True)

    def _with_inputs(self, files: Iterable[Input]) -> Self:
        inputs = tuple(dict.fromkeys((*files, *self.inputs)))
        return self if inputs == self.inputs else replace(self, inputs=inputs)

    @property
    def status(self) -> int:
        """The exit status that the command line gives: 0, or 3 if the result is not `complete`.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.exact(model, u=[0, 10], t="inf")
        >>> result.status
        0
        """
        return 0 if self.complete else 3

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A dict for each row, as in JSON: an empty cell is None, and infinity is "inf".

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.exact(model, u=[0, 10], t="inf")
        >>> result.rows[1]["u"], result.rows[1]["t"]
        (10.0, 'inf')
        """
        cells = [[plain(cell) for cell in column.tolist()] for column in self.columns.values()]
        return [dict(zip(self.columns, row, strict=True)) for row in zip(*cells, strict=True)]

    def warn(self) -> Self:
        """Issue each of `warnings` as a RuinlabWarning. The function that made the result has done so once.

        Returns
        -------
        Result
            This result.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.exact(model, u=[0, 10], t="inf")
        >>> result.warn() is result
        True
        """
        for message in self.warnings:
            warnings.warn(message, RuinlabWarning, stacklevel=3)
        return self

    def to_frame(self) -> "pd.DataFrame":
        """The rows as a pandas table.

        Returns
        -------
        pandas.DataFrame
            With every column and every digit.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.exact(model, u=[0, 10], t="inf")
        >>> print(result.to_frame().set_index("u")["value"][10].round(4))
        0.2943
        """
        import pandas as pd

        return pd.DataFrame(self.columns)

    def to_dict(self) -> dict[str, Any]:
        """The whole result as plain data. For the columns alone, use `dict(result)`.

        Returns
        -------
        dict
            `schema`, `created`, `inputs`, the keys of `info`, `complete`, `notes`, `warnings`, `rows` and any findings.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.exact(model, u=[0, 10], t="inf")
        >>> result.to_dict()["model"]["premium"]
        5.0
        """
        remarks = {"complete": self.complete, "notes": list(self.notes), "warnings": list(self.warnings)}
        origin = {"created": self.created, "inputs": [file._asdict() for file in self.inputs]}
        return {"schema": SCHEMA, **origin, **plain(self.info), **remarks, "rows": self.rows}

    def to_json(self) -> str:
        """The whole result as JSON, as `--format json` prints it.

        Returns
        -------
        str
            `to_dict` in strict JSON.

        Examples
        --------
        >>> import json, ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.exact(model, u=[0, 10], t="inf")
        >>> json.loads(result.to_json())["rows"][1]["u"]
        10.0
        """
        return json.dumps(self.to_dict(), allow_nan=False)

    def to_csv(self) -> str:
        """The rows as CSV, with every digit.

        Returns
        -------
        str
            The text of the file. Text that a spreadsheet would run as a formula starts with an apostrophe.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.exact(model, u=[0, 10], t="inf")
        >>> result.to_csv().splitlines()[0]
        'quantity,u,t,y,value,error,method,kind'
        """
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        writer.writerow(self.columns)
        for row in zip(*(column.tolist() for column in self.columns.values()), strict=True):
            writer.writerow(for_spreadsheet(cell) if isinstance(cell, str) else plain(cell) for cell in row)
        return out.getvalue()

    def to_text(self, most: int | None = None, style: str = "simple") -> str:
        """A table for reading: rounded to the digits that mean something, and without empty columns.

        Parameters
        ----------
        most : int, optional
            The most rows to show. By default all.
        style : str, default "simple"
            A format of the tabulate package, such as "github", "latex" or "html".

        Returns
        -------
        str
            The table.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.exact(model, u=[0, 10], t="inf")
        >>> result.to_text(most=1).splitlines()[-1]
        '... and 1 more rows'
        """
        return as_table(self.columns, most, style)

    def plot(self, ax: "Axes | None" = None, *, quantity: str | None = None, x: str | None = None) -> "Axes":
        """Draw one quantity, with its interval as a band where it has one.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure.
        quantity : str, optional
            One of those in the result. By default the first.
        x : {"u", "t", "y"}, optional
            The horizontal axis. By default the one with most values. Each value of the others gets a curve.

        Returns
        -------
        matplotlib.axes.Axes
            For further drawing; `ax.figure.savefig` saves it.

        Raises
        ------
        InputError
            If the result has no such quantity or axis.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.exact(model, u=[0, 10], t="inf")
        >>> result.plot(x="u").get_xlabel()
        'initial surplus u'
        """
        from ruinlab.model.plot import plot_rows

        return plot_rows(self.to_frame(), ax, quantity, x, self.info.get("grid", {}).get("given_ruin", False))

    def __repr__(self) -> str:
        return "\n".join([self.to_text(_ROWS_IN_A_REPR), *self.notes, *(f"{a} {b}" for a, b in self._cautions())])

    def _repr_html_(self) -> str:
        cautions = (display.callout(label, text, "doubt") for label, text in self._cautions())
        table = self.to_text(_ROWS_IN_A_REPR, "html")
        return display.block(self._opening_html(), *cautions, table, display.paragraphs(self.notes))

    def _opening_html(self) -> str:
        """What a reader should see first, such as a verdict."""
        return ""

    def _cautions(self) -> list[tuple[str, str]]:
        caveats = self.info.get("caveats", ())
        return [*(("Warning:", text) for text in self.warnings), *(("Caveat:", text) for text in caveats)]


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
