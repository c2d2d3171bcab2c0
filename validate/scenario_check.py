"""Checks one scenario's values against simulation in rounds, an exact method, and the sanity checks."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ruinlab import sim
from ruinlab.model import Array, Grid, Refusal, Scenario, Settings
from ruinlab.validate import sanity
from ruinlab.validate.criteria import Criteria
from ruinlab.validate.rounded_points import Columns, Points, at_each, corners
from ruinlab.validate.subject import ValuesUnderTest, exact_at, locate
from ruinlab.validate.verdicts import AGREE, DISCREPANCY, INCONCLUSIVE, WitnessBand, band_level, paths_needed

# The shares of alpha for the first run and the two that may follow. Each later run has fresh streams, so the choice
# of its points is independent of its outcome, and its share is divided among those points alone.
FIRST_SHARE, _LATER_SHARES = 0.5, (0.25, 0.25)
_GROWTH = 4
# Nominal seconds of one core for the later runs, unless the user has set a number of paths.
_SPARE_SECONDS = 30.0
# A value outside the band at this level is not rejected, but is worth a longer look.
_SUSPICION = 0.95
# Where the exact witness decides, simulation only guards against a fault in it: nominal seconds, and limits on paths.
_CROSS_CHECK_SECONDS, _CROSS_CHECK_PATHS = 0.25, (2_000, 50_000)

CONTRADICTION = "ruinlab's simulation and its exact method contradict each other, so the value was not judged."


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
    check_order: bool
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

        def evaluate(grid: Grid, points: Points) -> Columns:
            result = exact_at(scenario.model, grid, points, criteria.method)
            notes.extend(result.notes)
            return result.columns

        if not own and criteria.witness == "both":
            try:
                found = at_each([entries.points, *corners(entries.points, entries.reach)], scenario.grid, evaluate)
            except Refusal:
                if criteria.method != "auto":
                    raise
                notes.append("No exact method applies, so the values are checked against simulation alone.")
            else:
                exact = found[0] | {
                    "lower": np.min([part["value"] - part["error"] for part in found], axis=0),
                    "upper": np.max([part["value"] + part["error"] for part in found], axis=0),
                }
        return cls(scenario, entries, criteria, exact, not (own or reason), notes, list(entries.warnings))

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
        if self.check_order:
            self.faults = sanity.faults(self.entries.points, self.entries.asserted)
        sampled = self._first_run(level, run)
        settings = self.scenario.settings
        seed, paths = settings.seed or 0, int(sampled["paths"].max())
        rows = self._rows(sampled, level)

        spare = self.criteria.spare_paths(settings)
        if spare and settings.paths is None and self.criteria.max_paths is None:
            spare = min(spare, self._affordable((rows["verdict"] == INCONCLUSIVE) | self._suspicious(sampled, rows)))
            spare = spare if spare >= 2 * paths else 0
        for number, share in enumerate(_LATER_SHARES, 1):
            affordable = rows["paths_needed"] <= spare
            doubtful = affordable | self._suspicious(sampled, rows)
            paths, last = min(spare, int(rows["paths_needed"][affordable].max(initial=_GROWTH * paths))), paths
            if not doubtful.any() or paths <= last:
                break
            spare -= paths
            later = band_level(alpha * share, int(doubtful.sum()))
            fresh = replace(settings, paths=paths, seed=derived_seed(seed, number, 0))
            for name, column in self._simulate(doubtful, fresh, later, run)[0].items():
                sampled[name][doubtful] = column
            self.notes.append(f"{doubtful.sum():,} of the points were in doubt, and got {paths:,} fresh paths.")
            rows = self._rows(sampled, level)
        return self._with_faults(rows)

    def _affordable(self, chosen: Array) -> int:
        """The paths that later runs can spend on these points in good time."""
        if not chosen.any():
            return 0
        smaller = self.scenario.grid.replace(**{axis: np.unique(self.entries.points[axis][chosen]) for axis in "ut"})
        return sim.paths_within(_SPARE_SECONDS, self.scenario.model, smaller)

    def _first_run(self, level: float, run: sim.RunOptions) -> Columns:
        """Unless the user has set the effort, a point that the exact witness settles gets only a cross-check."""
        scenario, asserted = self.scenario, self.entries.asserted
        settings = replace(scenario.settings, paths=self.criteria.first_paths(scenario.settings))
        exact = self._exact_band()
        settled = (exact.verdict(asserted) != INCONCLUSIVE) | exact.stalemate(asserted)
        runs = [(np.ones(settled.size, bool), settings.paths)]
        if settings.paths is None and settings.rel_error is None and settled.any():
            affordable = sim.paths_within(_CROSS_CHECK_SECONDS, scenario.model, scenario.grid)
            few = int(np.clip(affordable // 1000 * 1000, *_CROSS_CHECK_PATHS))
            runs = [(runs[0][0], few), (~settled & ~np.isnan(asserted.value), None)]
            self.notes.append(
                f"An exact method settles {settled.sum():,} of {settled.size:,} points. Simulation cross-checks them "
                f"with {few:,} paths; set paths for more."
            )
        sampled: Columns = {}
        for chosen, paths in runs:
            if not chosen.any():
                continue
            columns, estimates = self._simulate(chosen, replace(settings, paths=paths), level, run)
            settings = replace(settings, seed=estimates[0].info["seed"])
            for name, column in columns.items():
                sampled.setdefault(name, column)[chosen] = column
            for estimate in estimates:
                self.notes += estimate.notes
                self.complete &= estimate.complete
                self.warnings += () if estimate.complete else estimate.warnings
        self.scenario = replace(scenario, settings=replace(scenario.settings, seed=settings.seed))
        return sampled

    def _simulate(
        self, chosen: Array, settings: Settings, level: float, run: sim.RunOptions
    ) -> tuple[Columns, list[sim.Estimate]]:
        """Estimates at the chosen points, with bands that hold for all that a rounded point stands for."""
        estimates: list[sim.Estimate] = []

        def evaluate(grid: Grid, points: Points) -> Columns:
            seed = estimates[0].info["seed"] if estimates else settings.seed
            estimates.append(sim.estimate(self.scenario.model, grid, replace(settings, seed=seed), run))
            return _with_bands(estimates[-1], points, level)

        points = {name: column[chosen] for name, column in self.entries.points.items()}
        reach = {axis: half[chosen] for axis, half in self.entries.reach.items()}
        found = at_each([points, *corners(points, reach)], self.scenario.grid, evaluate)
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
        needed = np.where(
            stalemate, math.nan, paths_needed(asserted, simulated, sampled["se"], sampled["paths"], level)
        )

        remark = entries.remark.copy()
        undecided = (verdict == INCONCLUSIVE) & ~np.isnan(asserted.value)
        remark[undecided] = "The simulation's interval is too wide to show agreement within the tolerance."
        unseen = undecided & (sampled["value"] == 0)
        remark[unseen] = "No path contributed to this value, which shows only that it is small."
        remark[unseen & (sampled["quantity"] == "ruin_probability")] = (
            "No path was ruined, which shows only that the truth is small."
        )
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
            "paths_needed": np.where((verdict == INCONCLUSIVE) & ~clash, needed, math.nan),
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


def _with_bands(estimate: sim.Estimate, points: Points, level: float) -> dict[str, Array]:
    bands = {}
    for name, at_level in (("band", level), ("near", _SUSPICION)):
        bands[f"{name}_lower"], bands[f"{name}_upper"] = sim.interval(estimate, at_level)
    order = locate(points, estimate.columns)
    return {name: column[order] for name, column in (estimate.columns | bands).items()}
