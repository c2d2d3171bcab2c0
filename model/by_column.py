"""A result is indexed as a pandas DataFrame is: by the names of its columns, with a length in rows."""

from __future__ import annotations

from collections.abc import ItemsView, Iterator, KeysView, ValuesView
from dataclasses import make_dataclass
from typing import Any

import numpy as np

from ruinlab.model import checks
from ruinlab.model.checks import Array


class ByColumn:
    """Not a Mapping, whose length would have to be the number of columns."""

    columns: dict[str, Array]

    def __len__(self) -> int:
        """The number of rows."""
        return len(self.columns["value"])

    def __iter__(self) -> Iterator[str]:
        """The names of the columns."""
        return iter(self.columns)

    def __reversed__(self) -> Iterator[str]:
        return reversed(self.columns)

    def __contains__(self, column: object) -> bool:
        """Whether there is a column of this name."""
        return isinstance(column, str) and column in self.columns

    def __getitem__(self, column: str) -> Array:
        """One column, as an array."""
        if column in self:
            return self.columns[column]
        hint = "" if isinstance(column, str) else ". For a row use .rows[0], and for any other selection .to_frame()"
        raise KeyError(f"there is no column {checks.shown(column)}; the columns are {', '.join(self)}{hint}")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """A dataclass for each row, which `pandas.DataFrame(result)` unpacks. It would otherwise tabulate the names."""
        try:
            record = make_dataclass("Row", self.columns)
        except TypeError:
            raise TypeError("not every column's name is a Python name, so use result.to_frame()") from None
        return np.array(list(map(record, *(column.tolist() for column in self.values()))), dtype or object)

    def _ipython_key_completions_(self) -> list[str]:
        return list(self.columns)

    def keys(self) -> KeysView[str]:
        """The names of the columns.

        Returns
        -------
        view of str
            In the order of the table.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.exact(model, u=[0, 10], t="inf")
        >>> list(result.keys())[:5]
        ['quantity', 'u', 't', 'y', 'value']
        """
        return self.columns.keys()

    def values(self) -> ValuesView[Array]:
        """All the columns. The estimates themselves are `result["value"]`.

        Returns
        -------
        view of ndarray
            In the order of `keys`.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.exact(model, u=[0, 10], t="inf")
        >>> quantity, u, *others = result.values()
        >>> print(u)
        [ 0. 10.]
        """
        return self.columns.values()

    def items(self) -> ItemsView[str, Array]:
        """The columns with their names.

        Returns
        -------
        view of (str, ndarray)
            In the order of `keys`.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.exact(model, u=[0, 10], t="inf")
        >>> {name: column.tolist() for name, column in result.items()}["u"]
        [0.0, 10.0]
        """
        return self.columns.items()

    def get(self, column: str, default: Any = None) -> Any:
        """A column that may be absent.

        Parameters
        ----------
        column : str
            Its name.
        default : object, optional
            What to give if there is no such column.

        Returns
        -------
        ndarray
            The column, or else `default`.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.exact(model, u=[0, 10], t="inf")
        >>> print(result.get("u"), result.get("se"))
        [ 0. 10.] None
        """
        return self.columns[column] if column in self else default
