"""Checks one scenario's values against simulation in rounds, an exact method, and the sanity checks."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ruinlab import sim
from ruinlab.analytic.exact import GOOD_ENOUGH
from ruinlab.model import Array, Grid, Refusal, Scenario, Settings
from ruinlab.validate import sanity, true_zeros
from ruinlab.validate.criteria import Criteria
from ruinlab.validate.rounded_points import Columns, Points, at_each
from ruinlab.validate.runs import Run, RunPlanner
from ruinlab.validate.subject import ValuesUnderTest, exact_at, locate
from ruinlab.validate.verdicts import AGREE, DISCREPANCY, INCONCLUSIVE, WitnessBand, band_level, paths_needed

# The shares of alpha for the first run and the two that may follow. Each later run has fresh streams, so the choice
# of its points is independent of its outcome, and its share is divided among those points alone.
FIRST_SHARE, _LATER_SHARES = 0.5, (0.25, 0.25)
# A value outside the band at this level is not rejected, but is worth a longer look.
_SUSPICION = 0.95
# The same for ruinlab's own methods, which are seldom wrong, so that chance does not make most checks twice as long.
_SUSPICION_OF_OWN = 0.99

CONTRADICTION = "ruinlab's simulation and its exact method contradict each other, so the value was not judged."
_NOTHING_GIVEN = "Ruin is impossible here, so there is no value given ruin. Leave this point out."


def derived_seed(seed: int, *purpose: int) -> int:
    """A seed whose streams are independent of those of `seed`, and of those for any other purpose."""
    return int(np.random.SeedSequence(seed, spawn_key=purpose).generate_state(1, np.uint64)[0] >> np.uint64(1))


@dataclass
class ScenarioCheck:
    """Making one costs no simulation, so bad input is refused early. `judge` then gives the rows."""

    scenario: Scenario
    entries: ValuesUnderTest
    criteria: Criteria
    exact: dict[str, Array]
    own: bool
    notes: list[str]
    warnings: list[str]
    complete: bool = True
    faults: list[sanity.Fault] = field(default_factory=list)

    @classmethod
    def prepare(cls, scenario: Scenario, entries: ValuesUnderTest, criteria: Criteria, *, own: bool) -> "ScenarioCheck":
        criteria.first_paths(scenario.settings)
        scenario.grid.queries(scenario.model)
        blank = np.full(entries.asserted.value.size, math.nan)
        exact = dict.fromkeys(("value", "error", "lower", "upper"), blank) | {"method": np.full(blank.size, None)}
        notes = list(entries.notes)
        if reason := scenario.model.unsupported(sanity.FEATURES):
            notes.append(f"The check of range and order was left out: {reason}.")

        if not own and criteria.witness == "both":
            try:
                exact = _exact_witness(scenario, entries, criteria.method, notes)
            except Refusal:
                if criteria.method != "auto":
                    raise
                notes.append("No exact method applies, so the values are checked against simulation alone.")
        none = np.all([true_zeros.impossible(scenario.model, at) for at in entries.places(np.isnan(blank))], axis=0)
        if scenario.grid.given_ruin:
            undefined = true_zeros.nothing_given(scenario.model, entries.points)
            entries, none = entries.unjudged(undefined, _NOTHING_GIVEN), none & ~undefined
        if none.any():
            zeros = dict.fromkeys(exact, 0.0) | {"method": true_zeros.METHOD}
            exact = {name: np.where(none, zeros[name], column) for name, column in exact.items()}
        return cls(scenario, entries, criteria, exact, own, notes, list(entries.warnings))

    @property
    def comparisons(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.entries.asserted.value)))

    def judge(self, level: float, alpha: float, run: sim.RunOptions) -> dict[str, Array]:
        """The rows, from a first run with bands at `level`. Later runs take their shares of `alpha`."""
        if self.entries.estimates:
            # The table's own interval can miss too, so it takes half of the first run's share.
            level = (1 + level) / 2
            below, above = self.entries.estimates.margins(level)
            self.entries = replace(self.entries, asserted=replace(self.entries.asserted, below=below, above=above))
        if not (self.own or self.scenario.model.unsupported(sanity.FEATURES)):
            self.faults = sanity.faults(self.entries.points, self.entries.asserted, self.scenario.grid.given_ruin)
        planner = RunPlanner(self.scenario, self.entries.points, self.criteria)
        sampled: Columns = {}
        for first in self._first_runs(planner):
            self._sample(sampled, first, self.scenario.settings.seed, level, run)
        rows = self._rows(sampled, level)
        for number, share in enumerate(_LATER_SHARES, 1):
            runs = planner.later(needed=rows["paths_needed"], suspicious=self._suspicious(sampled, rows))
            if not runs:
                break
            later_level = band_level(alpha * share, sum(int(later.chosen.sum()) for later in runs))
            seed = derived_seed(self.scenario.settings.seed or 0, number, 0)
            for later in runs:
                self._sample(sampled, later, seed, later_level, run)
                count, quantity = later.chosen.sum(), self.entries.points["quantity"][later.chosen][0]
                self.notes.append(
                    f"For {quantity}, {count:,} of the points {'was' if count == 1 else 'were'} in doubt, and got "
                    f"{later.paths:,} fresh paths."
                )
            rows = self._rows(sampled, level)
        return self._with_faults(rows)

    def _first_runs(self, planner: RunPlanner) -> list[Run]:
        asserted, exact = self.entries.asserted, self._exact_band()
        settled = (exact.verdict(asserted) != INCONCLUSIVE) | exact.stalemate(asserted)
        runs = planner.first(settled=settled, testable=~np.isnan(asserted.value), own=self.own)
        if runs[0].paths != self.criteria.first_paths(self.scenario.settings):
            self.notes.append(
                f"An exact method settles {settled.sum():,} of {settled.size:,} points. Simulation cross-checks them "
                f"with {runs[0].paths:,} paths; set paths for more."
                if settled.any()
                else "Paths are costly here, so the first run was short; set paths to look for smaller errors."
            )
        return runs

    def _sample(self, sampled: Columns, planned: Run, seed: int | None, level: float, run: sim.RunOptions) -> None:
        """Put a run's estimates in place of any earlier ones. If the scenario has no seed, it keeps the one drawn."""
        settings, chosen = self.scenario.settings, planned.chosen
        columns, estimates = self._simulate(chosen, replace(settings, paths=planned.paths, seed=seed), level, run)
        if settings.seed is None:
            self.scenario = replace(self.scenario, settings=replace(settings, seed=estimates[0].info["seed"]))
        if "bias" in sampled:
            sampled["bias"][chosen] = 0  # only an approximate run has this column
        for name, column in columns.items():
            sampled.setdefault(name, np.zeros(chosen.size, column.dtype))[chosen] = column
        for estimate in estimates:
            self.notes += estimate.notes
            # A withheld estimate leaves its own point undecided, unless an exact method or a later run settles it.
            self.complete &= estimate.complete or not (estimate.partial or settings.rel_error)
            self.warnings += () if estimate.complete else estimate.warnings

    def _simulate(
        self, chosen: Array, settings: Settings, level: float, run: sim.RunOptions
    ) -> tuple[Columns, list[sim.Estimate]]:
        """Estimates at the chosen points, with bands that hold for all that a rounded point stands for."""
        estimates: list[sim.Estimate] = []

        def evaluate(grid: Grid, points: Points) -> Columns:
            seed = estimates[0].info["seed"] if estimates else settings.seed
            scored = self.scenario.grid.quantities != ("ruin_probability",)
            estimates.append(sim.estimate(self.scenario.model, grid, replace(settings, seed=seed), run, scored=scored))
            return _with_bands(estimates[-1], points, level, _SUSPICION_OF_OWN if self.own else _SUSPICION)

        found = at_each(self.entries.places(chosen), self.scenario.grid, evaluate)
        for band in ("band", "near"):
            found[0][f"{band}_lower"] = np.min([part[f"{band}_lower"] for part in found], axis=0)
            found[0][f"{band}_upper"] = np.max([part[f"{band}_upper"] for part in found], axis=0)
        return found[0], estimates

    def _exact_band(self) -> WitnessBand:
        value, lower, upper = (self.exact[name] for name in ("value", "lower", "upper"))
        return WitnessBand(value, lower, upper, spread=np.maximum(upper - lower - 2 * self.exact["error"], 0))

    def _suspicious(self, sampled: dict[str, Array], rows: dict[str, Array]) -> Array:
        near = WitnessBand(sampled["value"], sampled["near_lower"], sampled["near_upper"])
        still_open = (rows["witness"] == "simulation") & (rows["verdict"] != DISCREPANCY) & (sampled["paths"] > 0)
        return still_open & (np.abs(near.residual(self.entries.asserted)) > 1)

    def _rows(self, sampled: dict[str, Array], level: float) -> dict[str, Array]:
        entries, asserted = self.entries, self.entries.asserted
        # A band of [0, 0] from a sample that saw nothing excludes nothing.
        blind = np.where((sampled["band_upper"] == 0) & (sampled["method"] != "certain"), math.nan, 0.0)
        simulated = WitnessBand(sampled["value"] + blind, sampled["band_lower"] + blind, sampled["band_upper"] + blind)
        value, error = self.exact["value"], self.exact["error"]
        exact, at_printed_point = self._exact_band(), WitnessBand(value, value - error, value + error)

        by_exact, by_simulation = exact.verdict(asserted), simulated.verdict(asserted)
        sharper = ~np.isnan(value) & ~(exact.detectable(asserted) > simulated.detectable(asserted))
        ranked = [by == verdict for verdict in (DISCREPANCY, AGREE) for by in (by_exact, by_simulation)]
        exact_decides = np.select(ranked, [True, False, True, False], sharper)
        verdict = np.where(exact_decides, by_exact, by_simulation)
        witness = np.where(exact_decides, "exact", "simulation").astype(object)
        residual = np.where(exact_decides, exact.residual(asserted), simulated.residual(asserted))
        stalemate = exact.stalemate(asserted) | simulated.stalemate(asserted)
        needed = paths_needed(asserted, simulated, sampled["se"], sampled["band_unseen"], sampled["paths"], level)

        remark = entries.remark.copy()
        undecided = (verdict == INCONCLUSIVE) & ~np.isnan(asserted.value)
        remark[undecided] = "The simulation's interval is too wide to show agreement within the tolerance."
        unseen = undecided & (sampled["value"] == 0)
        remark[unseen] = "No path contributed to this value, which shows only that it is small."
        remark[unseen & (sampled["quantity"] == "ruin_probability")] = (
            "No path was ruined, which shows only that the truth is small."
        )
        if self.scenario.grid.given_ruin:
            remark[undecided & np.isnan(sampled["value"])] = "Too few paths were ruined to give a value given ruin."
        remark[undecided & exact_decides] = "The numerical errors here are too large to show agreement."
        remark[undecided & stalemate] = "The value is off by more than the tolerance, but rounding could explain that."
        clash = simulated.contradicts(exact)
        verdict[clash], residual[clash], remark[clash] = INCONCLUSIVE, math.nan, CONTRADICTION
        at = entries.failed
        verdict[at], witness[at], remark[at] = DISCREPANCY, "formula_error", entries.remark[at]
        for fault in self.faults:
            if len(fault.rows) == 1:
                verdict[fault.rows[0]] = DISCREPANCY
        return {
            "scenario": np.full(verdict.size, self.scenario.title, dtype=object),
            **{name: column for name, column in sampled.items() if not name.startswith(("band_", "near_"))},
            "reference": asserted.value,
            "reference_error": asserted.error + np.maximum(asserted.below, asserted.above),
            "reference_method": entries.method,
            "band_lower": sampled["band_lower"],
            "band_upper": sampled["band_upper"],
            "exact": value,
            "exact_error": error,
            "exact_method": self.exact["method"],
            "residual": residual,
            "verdict": verdict,
            "witness": witness,
            "detectable": np.where(
                clash, math.nan, np.fmin(exact.detectable(asserted), simulated.detectable(asserted))
            ),
            "paths_needed": np.where((verdict == INCONCLUSIVE) & ~clash & ~stalemate, needed, math.nan),
            "remark": remark,
            "error_bound": np.where(
                clash, math.nan, np.fmin(at_printed_point.error_bound(asserted), simulated.error_bound(asserted))
            ),
            "reference_rounding": np.zeros(verdict.size) + asserted.rounding,
            "reference_se": entries.estimates.standard_error if entries.estimates else np.full(verdict.size, math.nan),
            "point_error": np.maximum(exact.upper - at_printed_point.upper, at_printed_point.lower - exact.lower),
        }

    def _with_faults(self, rows: dict[str, Array]) -> dict[str, Array]:
        """Of two values out of order one may be right, so the blame goes where the witnesses point."""
        size = np.nan_to_num(np.abs(rows["residual"]))
        for fault in reversed(self.faults):
            for row in [row for row in fault.rows if size[row] > 1] or [max(fault.rows, key=lambda row: size[row])]:
                rows["verdict"][row], rows["remark"][row] = DISCREPANCY, fault.remark
                rows["paths_needed"][row] = math.nan
                # A value out of range is wrong whatever was simulated. One out of order keeps a witness against it.
                if size[row] <= 1 or len(fault.rows) == 1:
                    rows["witness"][row] = "sanity"
                if size[row] <= 1:
                    rows["residual"][row] = math.nan
        return rows


def _exact_witness(scenario: Scenario, entries: ValuesUnderTest, method: str, notes: list[str]) -> Columns:
    """Exact values, with limits that hold for all that a rounded point stands for. The methods add to `notes`.

    A solver first stops at the accuracy that most verdicts need. It goes on only where more could change one.
    """

    def solved(chosen: Array, enough: float) -> Columns:
        def evaluate(grid: Grid, points: Points) -> Columns:
            result = exact_at(scenario.model, grid, points, method, enough)
            notes.extend(result.notes)
            return result.columns

        found = at_each(entries.places(chosen), scenario.grid, evaluate)
        return found[0] | {
            "lower": np.min([part["value"] - part["error"] for part in found], axis=0),
            "upper": np.max([part["value"] + part["error"] for part in found], axis=0),
        }

    enough = entries.asserted.accuracy_needed
    exact = solved(np.ones(entries.asserted.value.size, bool), enough)
    # A solver that fell short of what was asked has already done its best.
    size = np.abs(exact["value"])
    stopped_early = (exact["error"] <= enough * size) & (exact["error"] > GOOD_ENOUGH * size)
    again = stopped_early & entries.asserted.borderline(exact["lower"], exact["upper"], 2 * exact["error"])
    if again.any():
        for name, column in solved(again, 0.0).items():
            exact[name][again] = column
    return exact


def _with_bands(estimate: sim.Estimate, points: Points, level: float, suspicion: float) -> dict[str, Array]:
    bands = {"band_unseen": estimate.evidence.unseen}
    for name, at_level in (("band", level), ("near", suspicion)):
        bands[f"{name}_lower"], bands[f"{name}_upper"] = sim.interval(estimate, at_level)
    order = locate(points, estimate.columns)
    return {name: column[order] for name, column in (estimate.columns | bands).items()}
