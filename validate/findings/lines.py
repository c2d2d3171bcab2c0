"""The values under test between the points that were checked, so that a curve can be drawn as one."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ruinlab import analytic
from ruinlab.model import Array, InputError, Scenario
from ruinlab.model.axes import fine_axis, is_fine, with_changes, with_jumps
from ruinlab.validate.findings.rows import Rows, by_quantity, groups, select
from ruinlab.validate.formula import Formula
from ruinlab.validate.outcome import Outcome
from ruinlab.validate.subject import exact_at, points_of

_POINTS, _FEWEST_POINTS = 41, 15
# How many times the cost of a rough line must be left to draw a fine one.
_ROOM_TO_REFINE = 5
# For a whole report. The analytic methods' seconds are counted. A user's formula can only be timed.
_SECONDS = 1.5
# A relative error that no eye could see, and the most that a line may have, beside its value or its curve's highest.
_ENOUGH, _COARSEST, _OF_THE_HIGHEST = 3e-3, 0.02, 1e-3
MOST_CURVES = 6

Lines = dict[str, Rows | None]
"""For each quantity of a scenario."""


def chosen_curves(rows: Rows) -> tuple[str, list[str], dict[tuple[Any, ...], Array]]:
    """For one quantity: the axis along which it is drawn, the other axes, and the rows of each curve by their values.

    Of too many curves, those with the largest residuals are taken.
    """
    axes = [axis for axis in "uty" if not np.isnan(rows[axis]).all()]
    # Of axes with equally many values, a density is best seen along its own.
    own = "t" if rows["quantity"][0] == "ruin_time_density" else "y"
    x = max(axes, key=lambda axis: (np.unique(rows[axis]).size, axis == own))
    others = [axis for axis in axes if axis != x]
    curves, size = groups(rows, others), np.nan_to_num(np.abs(rows["residual"]))
    worst = sorted(curves, key=lambda key: (-size[curves[key]].max(), key))[:MOST_CURVES]
    return x, others, {key: curves[key] for key in sorted(worst)}


def lines_in_advance(scenario: Scenario, method: str) -> Lines | None:
    """Those of an analytic method, before it is judged. None if the verdicts or its values would decide them."""
    points = points_of(scenario.grid)
    rows = points | {"residual": np.zeros(len(scenario.grid)), "reference_method": np.full(len(scenario.grid), method)}
    for part in by_quantity(rows).values():
        x, others, curves = chosen_curves(part)
        if is_fine(part[x]) or len(curves) < len(groups(part, others)):
            return None
    return LineMaker(method).for_each_quantity(scenario, rows)


@dataclass
class LineMaker:
    """Computes lines for the figures of one report, for as long as its budget lasts. No verdict rests on them."""

    method: str
    formula: Formula | None = None
    survival: bool = False
    budget: analytic.Budget = field(default_factory=lambda: analytic.Budget(_SECONDS, _ENOUGH))

    @classmethod
    def of(cls, comparison: Outcome) -> "LineMaker":
        return cls(comparison.info["method"], comparison.formula, comparison.info["survival"])

    def for_each_quantity(self, scenario: Scenario, rows: Rows) -> Lines:
        parts, found = by_quantity(rows), {}
        for done, (quantity, part) in enumerate(parts.items()):
            x, others, curves = chosen_curves(part)
            with self._first_of(len(parts) - done):
                found[quantity] = self.lines(scenario, select(part, np.concatenate(list(curves.values()))), x, others)
        return found

    @contextmanager
    def _first_of(self, figures: int) -> Iterator[None]:
        """Hold back the share of the later figures, so that a costly line cannot leave them none."""
        held = max(self.budget.seconds, 0) * (1 - 1 / figures)
        self.budget.seconds -= held
        try:
            yield
        finally:
            self.budget.seconds += held

    def lines(self, scenario: Scenario, drawn: Rows, x: str, others: list[str]) -> Rows | None:
        """The column `reference` along a fine axis `x`, for each curve of the rows `drawn`, if it can be had."""
        rows = select(drawn, np.isfinite(drawn[x]))
        if np.unique(rows[x]).size < 2 or "table" in set(rows["reference_method"]):
            return None
        if is_fine(rows[x]):
            return rows
        if "formula" not in set(rows["reference_method"]):
            return self._analytic(scenario, rows, x, others)
        return self._by_formula(formula, scenario, rows, x, others) if (formula := self.formula) else None

    def _analytic(self, scenario: Scenario, rows: Rows, x: str, others: list[str]) -> Rows | None:
        """Roughly first, so that a costly method has whole lines before it has smooth ones."""
        before = self.budget.seconds
        rough = self._by_method(scenario, rows, x, others, _FEWEST_POINTS)
        if rough is None or self.budget.seconds < _ROOM_TO_REFINE * (before - self.budget.seconds):
            return rough
        fine = self._by_method(scenario, rows, x, others, _POINTS)
        if fine is None or np.isnan(fine["reference"]).mean() > np.isnan(rough["reference"]).mean():
            return rough
        return fine

    def _by_method(self, scenario: Scenario, rows: Rows, x: str, others: list[str], size: int) -> Rows | None:
        axes = {name: np.unique(rows[name]) for name in others} | {x: _axis(scenario, rows, x, size)}
        grid = scenario.grid.replace(quantities=rows["quantity"][0], **axes)
        points = points_of(grid)
        try:
            with self.budget.applied():
                found = exact_at(scenario.model, grid, points, self.method)
        except (InputError, ArithmeticError):
            # The verdicts stand whatever happens between their points.
            return None
        value, highest = found["value"], np.zeros(len(found))
        for curve in groups(points, others).values():
            highest[curve] = np.fmax.reduce(value[curve])
        sure = found["error"] <= np.maximum(_COARSEST * value, _OF_THE_HIGHEST * highest)
        return points | {"reference": np.where(sure, value, np.nan)}

    def _by_formula(self, formula: Formula, scenario: Scenario, rows: Rows, x: str, others: list[str]) -> Rows | None:
        # A function may have changed since the check, as one that reads a loop's variable does.
        probe, before = select(rows, np.flatnonzero(~np.isnan(rows["reference"]))[-1:]), self.budget.seconds
        again = self._values(formula, scenario, probe) if probe[x].size else None
        if again is None or not np.allclose(again, probe["reference"], rtol=1e-6, atol=0):
            return None
        if (before - self.budget.seconds) * _FEWEST_POINTS > before:
            return None
        firsts, lines = [curve[0] for curve in groups(rows, others).values()], None
        for points in (_FEWEST_POINTS, _POINTS):
            axis = _axis(scenario, rows, x, points)
            finer = select(rows, np.repeat(firsts, axis.size)) | {x: np.tile(axis, len(firsts))}
            if (values := self._values(formula, scenario, finer)) is not None:
                lines = finer | {"reference": values}
        return lines

    def _values(self, formula: Formula, scenario: Scenario, at: Rows) -> Array | None:
        """None if the time runs out, which is looked at after every few points."""
        found, survival = [], self.survival
        for part in np.array_split(np.arange(at["u"].size), math.ceil(at["u"].size / 8)):
            if self.budget.seconds <= 0:
                return None
            quantity, u, t, y = (at[name][part] for name in ("quantity", *"uty"))
            began = time.monotonic()
            found.append(formula.evaluate(scenario.model, quantity, u, t, y, survival)[0])
            self.budget.seconds -= time.monotonic() - began
        return np.concatenate(found)


def _axis(scenario: Scenario, rows: Rows, x: str, points: int) -> Array:
    """It keeps within the range that was checked, outside which a formula may not be meant to work."""
    axis = fine_axis(x, rows[x], points, scenario.model.check_every)
    if x == "y" and rows["quantity"][0] == "surplus_density":
        return with_jumps(axis, scenario.model, np.unique(rows["u"]), np.unique(rows["t"]))
    return with_changes(axis, scenario.model) if x == "t" else axis
