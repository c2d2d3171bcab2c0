"""Decides which points of a scenario are simulated, and with how many paths: a first run, then the points in doubt.

Work is counted in nominal seconds of one core and never timed, so a seed gives the same runs on any machine.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ruinlab import sim
from ruinlab.model import Array, Scenario
from ruinlab.model.settings import DEFAULT_PATHS
from ruinlab.validate.criteria import Criteria
from ruinlab.validate.rounded_points import Points, grid_of

# Where the exact witness decides, simulation only guards against a fault in it: seconds, and limits on paths.
_CROSS_CHECK_SECONDS, _CROSS_CHECK_PATHS = 0.25, (2_000, 50_000)
# The same for each quantity, in the first run on ruinlab's own methods.
_SHORT_SECONDS, _SHORT_PATHS = 0.25, (20_000, DEFAULT_PATHS)
# The seconds for each quantity's later runs.
_SPARE_SECONDS = 30.0
# A later run is at least this many times as long as the last, if the budget allows. After a short first run the
# second is sized to decide its points, and a third need only make up for bad luck.
_GROWTH, _GROWTH_AFTER_SIZING = 4, 2


@dataclass(frozen=True)
class Run:
    """So many paths for the `chosen` points. None leaves the number to the simulator."""

    chosen: Array
    paths: int | None


class RunPlanner:
    """Keeps count, point by point, of the paths that have been asked for and of those that may still be."""

    def __init__(self, scenario: Scenario, points: Points, criteria: Criteria) -> None:
        self._scenario, self._points, self._criteria = scenario, points, criteria
        self._first_paths = criteria.first_paths(scenario.settings)
        self._effort_is_set = self._first_paths is not None or scenario.settings.rel_error is not None
        self._everywhere = np.ones(points["u"].size, bool)
        self._quantities = [points["quantity"] == name for name in dict.fromkeys(points["quantity"])]
        self._full = self._first_paths or DEFAULT_PATHS
        self._last = np.full(self._everywhere.size, self._full)
        self._spare: Array | None = None
        self._growth = np.full(self._everywhere.size, _GROWTH)

    def first(self, *, settled: Array, testable: Array, own: bool) -> list[Run]:
        """The first runs, of which a later one replaces an earlier one where they overlap.

        Unless the user has set the effort, a point that the exact witness has `settled` gets only a cross-check, and
        ruinlab's `own` methods start with a short run. A user's values that rest on simulation alone get a full one.
        """
        runs = [Run(self._everywhere, self._first_paths)]
        if not self._effort_is_set and settled.any():
            few = self._paths_for(self._everywhere, _CROSS_CHECK_SECONDS, _CROSS_CHECK_PATHS)
            runs = [Run(self._everywhere, few), Run(testable & ~settled, None)]
        elif not self._effort_is_set and own and self._criteria.follow_up:
            short = [Run(at, self._paths_for(at, _SHORT_SECONDS, _SHORT_PATHS)) for at in self._quantities]
            runs = short if any(run.paths != DEFAULT_PATHS for run in short) else runs
        for run in runs:
            self._last[run.chosen] = run.paths or DEFAULT_PATHS
        return [run for run in runs if run.chosen.any()]

    def later(self, *, needed: Array, suspicious: Array) -> list[Run]:
        """Runs for the points in doubt, each in one run at most. `needed` is NaN unless paths would settle a point."""
        undecided = np.isfinite(needed)
        if self._spare is None:
            self._spare = self._budget(undecided | suspicious)
        longer = np.where(suspicious, self._growth * self._last, 0)
        # A short run says too little to give a point up.
        longer = np.where(undecided & (self._last < self._full), np.maximum(longer, self._full), longer)
        growth = self._growth.copy()
        self._growth[undecided & (self._last < self._full)] = _GROWTH_AFTER_SIZING
        enough = np.fmax(needed, np.where(suspicious, growth, self._growth) * self._last)
        wanted = np.minimum(np.where(needed <= self._spare, enough, longer), self._spare)
        runs = [run for at in self._quantities for run in self._sharing(at & (wanted > self._last), wanted)]
        for run in runs:
            self._last[run.chosen] = run.paths
            self._spare[run.chosen] -= run.paths
        return runs

    def _sharing(self, waiting: Array, wanted: Array) -> Iterator[Run]:
        """The neediest point's run serves each t that it passes, and goes on if that is cheaper than a second run."""
        assert self._spare is not None
        t = self._points["t"]
        while waiting.any():
            paths = int(wanted[waiting].max())
            able = waiting & (self._spare >= paths)
            reach = t[able & (wanted == paths)].max()
            # A run's cost is about its paths times its last t.
            with np.errstate(invalid="ignore"):
                reach = t[able & (paths * (t - reach) <= wanted * t) & np.isfinite(t)].max(initial=reach)
            chosen = able & (t <= reach)
            yield Run(chosen, paths)
            waiting = waiting & ~chosen

    def _budget(self, doubtful: Array) -> Array:
        """The paths that each point may have in all its later runs."""
        spare = np.full(doubtful.size, self._criteria.spare_paths(self._scenario.settings))
        if self._effort_is_set or not spare.any():
            return spare
        for at in self._quantities:
            affordable = self._paths_for(at & doubtful, _SPARE_SECONDS, (0, spare.max())) if doubtful[at].any() else 0
            # What a short first run saved is still to be had.
            spare[at] = affordable + np.where(self._last[at] < self._full, self._full, 0)
        return np.where((spare >= 2 * self._last) | (self._last < self._full), spare, 0)

    def _paths_for(self, chosen: Array, seconds: float, limits: tuple[int, int]) -> int:
        """The whole thousands of paths that the seconds buy at these points."""
        grid = grid_of({name: column[chosen] for name, column in self._points.items()}, self._scenario.grid)
        return int(np.clip(sim.paths_within(seconds, self._scenario.model, grid) // 1000 * 1000, *limits))
