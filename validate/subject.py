"""What is under test: a user's formula, a printed table, or one of ruinlab's own methods."""

import math
import sys
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from os import PathLike, fspath
from typing import Any

import numpy as np

from ruinlab import analytic
from ruinlab.model import Array, Grid, InputError, Refusal, Result, RiskModel, Scenario, checks
from ruinlab.model.grid import AT_AN_INSTANT, PENALTY, PROBABILITIES, WITH_Y
from ruinlab.model.printing import amount
from ruinlab.model.readers.frames import is_frame
from ruinlab.model.readers.table_file import PrintedTable, read_table
from ruinlab.model.readers.table_names import Axes, is_formula
from ruinlab.model.readers.table_precision import float32_noise, is_widened_float32
from ruinlab.model.risk_model import typical_model
from ruinlab.validate.criteria import Criteria
from ruinlab.validate.estimates import TableEstimates
from ruinlab.validate.formula import Formula, as_formula
from ruinlab.validate.rounded_points import Points, corners, is_rounded
from ruinlab.validate.table_parts import PARAMETERS, PARTS
from ruinlab.validate.verdicts import Assertion

TABLE_AXES = Axes(
    {
        **dict.fromkeys(("u", "u0", "u 0", "capital", "surplus", "reserve"), "u"),
        **dict.fromkeys(("initial capital", "initial surplus", "initial reserve"), "u"),
        **dict.fromkeys(("t", "time", "horizon", "time horizon", "years"), "t"),
        **dict.fromkeys(("y", "deficit", "severity"), "y"),
    },
    across="u",
    down="t",
    constant=("quantity", "scenario"),
    parameters=PARAMETERS,
    parts=PARTS,
)
FRAME = "<DataFrame>"
_UNCALCULATED = "was never calculated. Calculate and save the workbook"
# A share of the value is lost to quadrature and long sums, and a few hundred roundings of 1 where a survival
# probability is subtracted.
_RELATIVE_NOISE, _ABSOLUTE_NOISE = 1e-8, 1e-13
# What stays of the absolute allowance, as a share of the value, once a formula is seen not to cancel.
_SMOOTH_NOISE = 0.01
# A formula works in single precision if this share of its values do. Others may be short, such as 0 and 1.
_SOME = 0.1
# Uneven, so that whole multiples of a rounding step cannot fall on a smooth curve.
_STEPS = 1e-3 * np.sqrt([0, 2, 7, 11, 23, 41, 59, 89])
_DEGREE, _ROUGHEST = 3, 1e-5


@dataclass(frozen=True)
class ValuesUnderTest:
    """The values under test in one scenario. `failed` marks where a formula gave no number.

    A table's points stand for all within `reach` of them, by axis. Those that are taken as exact would stand for all
    within `short_reach`, had they been rounded.
    """

    points: Points
    asserted: Assertion
    method: Array
    remark: Array
    failed: Array
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    reach: dict[str, Array] = field(default_factory=dict)
    short_reach: dict[str, Array] = field(default_factory=dict)
    estimates: TableEstimates | None = None

    def unjudged(self, at: Array, remark: str) -> "ValuesUnderTest":
        """With no value at these points, and the reason."""
        asserted = replace(self.asserted, value=np.where(at, math.nan, self.asserted.value))
        return replace(self, asserted=asserted, remark=np.where(at, remark, self.remark), failed=self.failed & ~at)

    def places(self, chosen: Array) -> list[Points]:
        """The chosen points, and then the corners of what they stand for."""
        points = {name: column[chosen] for name, column in self.points.items()}
        return [points, *corners(points, {axis: half[chosen] for axis, half in self.reach.items()})]


@dataclass(frozen=True)
class Subject:
    """With neither a formula nor a table, the analytic method is under test. `options` name the table's file."""

    formula: Formula | None = None
    table: PrintedTable | None = None
    options: tuple[tuple[str, str], ...] = ()

    @classmethod
    def read(
        cls,
        formula: Any = None,
        table: Any = None,
        column: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> "Subject":
        reading = {"column": column, "decimal": decimal, "sheet": sheet}
        given = {name: value for name, value in reading.items() if value is not None}
        if table is None:
            if given:
                raise InputError(f"{next(iter(given))} says how to read a table, and none was given")
            return cls(None if formula is None else as_formula(formula))
        checks.one_of(formula=formula, table=table)
        if not isinstance(table, str | PathLike) and not is_frame(table):
            raise InputError(f"table must be the path of a file, or a DataFrame, not {checks.shown(table)}")
        name = FRAME if is_frame(table) else fspath(table)
        return cls(table=read_table(table, TABLE_AXES, **given), options=(("table", name), *given.items()))

    @property
    def own(self) -> bool:
        return self.formula is None and self.table is None

    @property
    def axes(self) -> dict[str, Array] | None:
        """The part of the grid that a table fixes."""
        if self.table is None:
            return None
        return {name: np.unique(axis) for name, axis in self.table.coordinates.items()}

    def describe(self, method: str) -> str:
        if self.formula is not None:
            return f"the formula {self.formula.name}".removesuffix(" <lambda>")
        if self.table is not None:
            return f"the table {dict(self.options)['table']}"
        return "ruinlab's analytic methods" if method == "auto" else f"the method {method}"

    def entries(self, scenario: Scenario, criteria: Criteria) -> ValuesUnderTest:
        if self.own and (criteria.survival or criteria.kind != "exact"):
            raise InputError("survival and kind describe a formula or a table, and none was given")
        if criteria.survival and scenario.grid.quantities != ("ruin_probability",):
            raise InputError("survival applies to ruin_probability alone, not to a density, the deficit or a penalty")
        if criteria.survival and scenario.grid.given_ruin:
            raise InputError("survival cannot be used with given_ruin, since no path that is ruined survives")
        if self.formula is not None:
            return _from_formula(self.formula, scenario, criteria)
        if self.table is not None:
            return _from_table(self.table, scenario.grid, criteria)
        points = points_of(scenario.grid)
        exact = exact_at(scenario.model, scenario.grid, points, criteria.method, criteria.accuracy(scenario.settings))
        asserted = Assertion(exact["value"], exact["error"], tolerance=criteria.tolerance)
        remark = np.where(np.isnan(asserted.value), "No formula applies here.", "").astype(object)
        return ValuesUnderTest(
            points, asserted, exact["method"], remark, np.zeros(remark.size, bool), exact.notes, exact.warnings
        )


def points_of(grid: Grid) -> Points:
    return grid.rows({quantity: {} for quantity in grid.quantities})


def locate(points: Points, rows: Points) -> Array:
    """The row of each point, or one past the last if it has none."""

    def keys(of: Points) -> Any:
        return zip(of["quantity"], of["u"].tolist(), of["t"].tolist(), np.nan_to_num(of["y"]).tolist(), strict=True)

    found = {key: row for row, key in enumerate(keys(rows))}
    return np.array([found.get(key, len(rows["u"])) for key in keys(points)], dtype=int)


def place(points: Points, row: int) -> str:
    return ", ".join(f"{axis} = {amount(points[axis][row])}" for axis in "uty" if not math.isnan(points[axis][row]))


def exact_at(model: RiskModel, grid: Grid, points: Points, method: str, enough: float = 0.0) -> Result:
    """An exact method's values at `points` of the grid, with NaN at those that it cannot do.

    A solver may stop at the relative error `enough`. Without one, any budget that is in force holds.
    """
    with analytic.Budget(enough=enough).applied() if enough else nullcontext():
        exact = analytic.evaluate(model, grid, method)
    if {"upper_bound", "approximation"} & set(exact["kind"]):
        raise Refusal(f"{method} is not an exact method, so a test of equality would say nothing about it")
    order = locate(points, exact.columns)
    blank = {"value": np.array([np.nan]), "error": np.array([np.nan]), "method": np.array([None])}
    columns = {name: np.append(exact[name], cell)[order] for name, cell in blank.items()}
    return Result(columns, notes=exact.notes, warnings=exact.warnings)


def _from_formula(formula: Formula, scenario: Scenario, criteria: Criteria) -> ValuesUnderTest:
    model, grid = scenario.model, scenario.grid
    if len(grid.quantities) > 1 and not formula.takes("quantity"):
        raise InputError("the grid has several quantities: name one, or give the formula an argument `quantity`")
    points = points_of(grid)
    u, t, y = (points[axis] for axis in "uty")
    value, remark = formula.evaluate(model, points["quantity"], u, t, y, criteria.survival)

    def nearby(row: int, factors: Array) -> Array:
        moved = u[row] * factors, t[row] * factors, y[row] * factors
        return formula.evaluate(model, points["quantity"][row], *moved, criteria.survival)[0]

    # A density's rounding scales with its unit: one over a time, one over an amount, or both.
    unit = np.where(np.isin(points["quantity"], AT_AN_INSTANT), model.claim_rate or 1.0, 1.0)
    per_amount = np.isin(points["quantity"], WITH_Y) & ~np.isin(points["quantity"], PROBABILITIES)
    unit /= np.where(per_amount, model.claims.mean, 1.0)
    power = grid.penalty.surplus + grid.penalty.deficit
    if power:
        unit[points["quantity"] == PENALTY] = min(float(typical_model(model).claims.upper_quantile(0.5)), 1) ** power
    notes = tuple(
        f"The formula takes no {axis}, so its value is tested at every {axis} of the grid."
        for axis in "uty"
        if not formula.takes(axis) and np.unique(points[axis][~np.isnan(points[axis])]).size > 1
    )
    noise = _formula_noise(value, unit, nearby)
    returned = 1 - value if criteria.survival else value
    if np.mean([is_widened_float32(x) for x in returned.tolist()]) > _SOME:
        # What is left of a subtraction from 1 is a whole number of the steps just below 1.
        cancelled = not (returned[np.isfinite(returned)] % np.finfo(np.float32).epsneg).any()
        noise = np.maximum(noise, float32_noise(1.0 if cancelled else returned))
        notes += ("The formula returns float32 numbers, so it is allowed the rounding of single precision.",)
    asserted = Assertion(value, noise, criteria.kind_for_ruin, criteria.tolerance)
    return ValuesUnderTest(
        points, asserted, np.full(value.size, "formula", dtype=object), remark, np.isnan(value), notes
    )


def _from_table(table: PrintedTable, grid: Grid, criteria: Criteria) -> ValuesUnderTest:
    if len(grid.quantities) > 1:
        raise InputError("a table holds one quantity, and the grid names several")
    quantity, size = grid.quantities[0], table.value.size
    if "y" in table.coordinates and quantity not in WITH_Y:
        raise InputError(f"the table has y, which {quantity} does not take: name the quantity that it holds")
    if table.letter and quantity in WITH_Y:
        raise InputError(f"for {quantity}, the table's {table.letter} may be u or y: rename it")
    points = {"quantity": np.full(size, quantity, dtype=object), "y": np.full(size, math.nan)}
    for name in "uty" if quantity in WITH_Y else "ut":
        printed, given = table.coordinates.get(name), getattr(grid, name)
        if printed is None and np.unique(given).size > 1:
            raise InputError(f"the table has no {name}, so the grid must give one {name}, not {given.size}")
        points[name] = np.full(size, given[0]) if printed is None else np.asarray(printed, dtype=float)
    value = 1 - table.value if criteria.survival else table.value
    # A table written out in full carries the noise of the formula behind it.
    noise = _RELATIVE_NOISE * np.abs(value) + (_ABSOLUTE_NOISE if criteria.survival else 0.0)
    rounding = table.rounding + (sys.float_info.epsilon / 2 if criteria.survival else 0.0)
    error = np.maximum(rounding, np.nan_to_num(noise, posinf=0.0)) + table.single * float32_noise(table.value)
    asserted = Assertion(value, error, criteria.kind_for_ruin, criteria.tolerance, rounding)
    remark = np.full(size, "", dtype=object)
    for row in np.flatnonzero(np.isnan(value)):
        cause = _UNCALCULATED if is_formula(table.text[row]) else "could not be read as a number"
        remark[row] = f"{checks.shown(str(table.text[row]))} at {table.place[row]} {cause}."
    method = np.full(size, "table", dtype=object)
    notes, warnings, reach, short_reach = list(table.notes), [], {}, {}
    for axis, printed in table.coordinates.items():
        rounded = is_rounded(printed, table.axis_digits[axis])
        half = np.where(np.isfinite(printed) & (printed > 0), table.axis_unit[axis] / 2, 0.0)
        reach[axis], short_reach[axis] = half * rounded, half * ~rounded
        if rounded.any():
            notes.append(f"A printed {axis} such as {printed[rounded][0]:.15g} stands for all that rounds to it.")
    estimates = None
    paths = table.paths if criteria.table_paths is None else np.full(size, float(criteria.table_paths))
    source = "the table's paths" if criteria.table_paths is None else "table_paths"
    if not np.isnan(paths).all() and (quantity not in PROBABILITIES or grid.given_ruin):
        what = quantity + " given ruin" * grid.given_ruin
        raise InputError(f"{what} is no share of paths, so {source} cannot judge it: give the table a column se")
    if not np.isnan([paths, table.se]).all():
        estimates = TableEstimates(value, rounding, table.se, paths, quantity in PROBABILITIES)
        if (odd := np.flatnonzero(estimates.no_share)).size:
            warnings.append(
                f"No count of {paths[odd[0]]:,.0f} paths gives {odd.size:,} of the values, the first at "
                f"{table.place[odd[0]]}. Check {source}, or give a column se if the estimates are not plain shares."
            )
    failed = np.zeros(size, bool)
    return ValuesUnderTest(
        points, asserted, method, remark, failed, tuple(notes), tuple(warnings), reach, short_reach, estimates
    )


def _formula_noise(value: Array, unit: Array, nearby: Callable[[int, Array], Array]) -> Array:
    """The error that a formula's values may owe to double precision alone.

    `nearby(row, factors)` gives the formula's values with that row's u, t and y times each factor.

    A tiny value left over from a subtraction moves in steps, or at random, as its point moves. One that follows a
    smooth curve has kept its digits, and so is not excused by the rounding of numbers near 1.
    """
    size = np.abs(np.where(np.isinf(value), 0, value))
    absolute = _ABSOLUTE_NOISE * unit
    for row in np.flatnonzero((size > 0) & (_SMOOTH_NOISE * size < absolute)).tolist():
        if _is_smooth(nearby(row, 1 + _STEPS) / value[row]):
            absolute[row] = _SMOOTH_NOISE * size[row]
    return _RELATIVE_NOISE * size + absolute


def _is_smooth(ratios: Array) -> bool:
    if not (np.isfinite(ratios) & (ratios > 0)).all() or np.unique(ratios).size < ratios.size:
        return False
    logs = np.log(ratios)
    scatter = np.abs(logs - np.polynomial.Polynomial.fit(_STEPS, logs, _DEGREE)(_STEPS)).max()
    return bool(scatter < _ROUGHEST)
