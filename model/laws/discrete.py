"""Claims that take finitely many values: listed, or observed."""

from __future__ import annotations

import math
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.laws.base import Law
from ruinlab.model.printing import amount
from ruinlab.model.readers.claims_options import Where, given
from ruinlab.model.readers.files import recording


class Discrete(Law):
    """A law on a list of amounts. The attributes hold them merged and ascending.

    Parameters
    ----------
    values : array_like
        The amounts: none negative, and at least one above 0.
    probabilities : array_like
        One for each amount, summing to 1.

    Raises
    ------
    InputError
        If the lists differ in length, or break those rules.

    Examples
    --------
    >>> import ruinlab as rl
    >>> rl.Discrete(values=[100, 500], probabilities=[0.75, 0.25]).mean
    200.0
    """

    law = "discrete"
    values: Array
    probabilities: Array

    def __init__(self, *, values: ArrayLike, probabilities: ArrayLike) -> None:
        sizes, chances = checks.amounts("values", values), checks.weights("probabilities", probabilities)
        if sizes.size != chances.size:
            raise InputError(f"there are {sizes.size:,} values but {chances.size:,} probabilities; give one for each")
        self._merge(sizes[chances > 0], chances[chances > 0], 1)

    def _merge(self, sizes: Array, weights: Array, total: float) -> None:
        if not sizes.any():
            raise InputError("values must hold a positive amount: claims that are all 0 can ruin nobody")
        values, place = np.unique(sizes, return_inverse=True)
        probabilities = np.bincount(place, weights) / total
        values.flags.writeable = probabilities.flags.writeable = False
        self._set(values=values, probabilities=probabilities)

    def parameters(self) -> dict[str, Any]:
        return {"values": self.values.tolist(), "probabilities": self.probabilities.tolist()}

    def sample(self, rng: Generator, size: int) -> Array:
        return self._upper_quantile(rng.random(size))

    def sample_ladder(self, rng: Generator, size: int) -> Array:
        return rng.random(size) * self._size_biased.sample(rng, size)

    @cached_property
    def _size_biased(self) -> Discrete:
        return Discrete(values=self.values, probabilities=self.values * self.probabilities / self.mean)

    def moment(self, order: float) -> float:
        with np.errstate(over="ignore"):
            return float(np.sum(self.probabilities * self.values**order))

    def scaled(self, factor: float) -> Law:
        return Discrete(values=self.values * factor, probabilities=self.probabilities)

    @property
    def mgf_limit(self) -> float:
        return math.inf

    @property
    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    @property
    def atoms(self) -> tuple[Array, Array]:
        return self.values, self.probabilities

    def laplace(self, s: ArrayLike) -> Array:
        return np.exp(-np.multiply.outer(s, self.values)) @ self.probabilities

    @cached_property
    def _at_least(self) -> Array:
        """P(X >= values[k]), and a last 0. Summed from the top, so that small tails stay accurate."""
        return np.concatenate([[1.0], np.cumsum(self.probabilities[:0:-1])[::-1], [0.0]])

    @cached_property
    def _excess(self) -> Array:
        """The stop-loss at each value."""
        return np.append(np.cumsum((np.diff(self.values) * self._at_least[1:-1])[::-1])[::-1], 0.0)

    def _tail(self, x: Array) -> Array:
        return self._at_least[np.searchsorted(self.values, x, side="right")]

    def _stop_loss(self, x: Array) -> Array:
        above = np.searchsorted(self.values, x, side="right")
        k = np.minimum(above, self.values.size - 1)
        return self._excess[k] + (self.values[k] - x) * self._at_least[above]

    def _upper_quantile(self, p: Array) -> Array:
        return self.values[self.values.size - np.searchsorted(self._at_least[:0:-1], p, side="right")]

    def _tail_transform(self, r: Array) -> Array:
        return np.array([np.sum(np.expm1(rate * self.values) * self.probabilities) / rate for rate in r])


class Empirical(Discrete):
    """The law under which each observed claim is equally likely.

    `remarks` say what the reader recognised in the file, and which rows it left out. Dates matter only to `index`.

    Parameters
    ----------
    file : str or path, optional
        A CSV, TSV, xlsx or Parquet file of claims. Give this or `values`.
    column : str, optional
        The heading of the column of amounts. By default it is detected.
    decimal : {".", ","}, optional
        The decimal mark. By default it is detected.
    sheet : str, optional
        The sheet of a workbook. By default it is detected.
    skip_bad_rows : bool, default False
        Whether to leave out rows that cannot be used, and list them.
    where : str, list of str or dict, optional
        Only these rows, as "Line=Motor" or {"Line": ["Motor", "Fire"]}.
    claim_id : str, optional
        A column by which payments are added up to claims.
    count_column : str, optional
        A column that says how many claims a row stands for.
    totals : bool, default False
        Whether, with `count_column`, a row's amount is the sum of its claims. They get equal parts of it.
    valued_at : str, optional
        A column of dates at which the claims were valued. With `claim_id` the latest valuation of each claim counts,
        and without it the latest of all.
    rate_column : str, optional
        A column of yearly rates, if each row is an event of an event loss table. Each loss is then as likely as
        its rate, and `equally_likely` is false. The model's `claim_rate` should be their sum, which `remarks` give.
    index : float, optional
        The yearly rate, such as 0.05, at which amounts are brought to the prices of the last date.
    date_column : str, optional
        The heading of the column of dates. By default it is detected.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, where the dates leave it open.
    no_dates : bool, default False
        Whether to ignore the dates.
    values : array_like, DataFrame or Series, optional
        The amounts themselves, or a table that is read as a file would be.

    Raises
    ------
    InputError
        If the claims cannot be read beyond doubt. The message names the row, or the option that would settle it.

    Examples
    --------
    >>> import ruinlab as rl
    >>> rl.Empirical(values=[100, 200, 200, 700]).mean
    300.0
    """

    law = "empirical"
    observed: Array
    equally_likely: bool
    source: dict[str, Any]
    remarks: tuple[str, ...]
    _origin: str

    def __init__(
        self,
        *,
        file: str | PathLike[str] | None = None,
        column: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        skip_bad_rows: bool = False,
        where: Where | None = None,
        claim_id: str | None = None,
        count_column: str | None = None,
        totals: bool = False,
        valued_at: str | None = None,
        rate_column: str | None = None,
        index: float | None = None,
        date_column: str | None = None,
        date_order: str | None = None,
        no_dates: bool = False,
        values: ArrayLike | None = None,
    ) -> None:
        from ruinlab.model.readers.claims_file import is_table, read_claims  # slow to load

        checks.one_of(file=file, values=values)
        options = given(
            {"column": column, "decimal": decimal, "sheet": sheet, "skip_bad_rows": skip_bad_rows, "where": where}
            | {"claim_id": claim_id, "count_column": count_column, "index": index, "date_column": date_column}
            | {"date_order": date_order, "no_dates": no_dates}
            | {"totals": totals, "valued_at": valued_at, "rate_column": rate_column}
        )
        if file is not None and not isinstance(file, str | PathLike):
            raise InputError(f"file must be a path, not {checks.shown(file)}")
        remarks: tuple[str, ...] = ()
        origin, rates = "", None
        if file is not None or (not isinstance(values, str | PathLike) and is_table(values, options)):
            undated = index is None and date_column is None
            with recording() as read:
                claims = read_claims(values if file is None else file, **{"no_dates": undated} | options)
            self._set(inputs=tuple(read))
            name = f"a {type(values).__name__}" if file is None else Path(file).name
            values, remarks = claims.amounts, tuple(f"{name}: {each}" for each in (*claims.problems, *claims.notes))
            rates = claims.rates
            indexed = "" if index is None else f", indexed by {claims.date_column!r}"
            origin = f" in {name}, column {claims.column!r}{indexed}, sum {amount(claims.amounts.sum(), 12)}"
        elif options:
            raise InputError(f"{next(iter(options))} applies to a file, not to values; leave it out")
        source: dict[str, Any] = {} if file is None else {"file": str(Path(file).resolve())} | options
        observed = checks.amounts("values", values)
        weights = np.ones(observed.size) if rates is None else rates
        self._merge(observed, weights, weights.sum())
        self._set(observed=observed, equally_likely=rates is None, source=source, remarks=remarks, _origin=origin)

    def parameters(self) -> dict[str, Any]:
        return dict(self.source) or {"values": self.observed.tolist()}

    def to_dict(self) -> dict[str, Any]:
        if self.equally_likely or self.source:
            return super().to_dict()
        return Discrete(values=self.values, probabilities=self.probabilities).to_dict()

    def describe(self) -> str:
        return f"empirical ({self.observed.size:,} {'claims' if self.equally_likely else 'events'}{self._origin})"

    def sample(self, rng: Generator, size: int) -> Array:
        if not self.equally_likely:
            return super().sample(rng, size)
        return self._ascending[rng.integers(self.observed.size, size=size)]

    @cached_property
    def _ascending(self) -> Array:
        """The draws for a seed must not depend on the order of a file's rows."""
        return np.sort(self.observed)

    def scaled(self, factor: float) -> Law:
        return Empirical(values=self.observed * factor) if self.equally_likely else super().scaled(factor)
