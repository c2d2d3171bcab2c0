"""What sweep.py asks of one model.

A model fails if a simulated interval at LEVEL misses the value of `exact` and its error; if a precise estimate is more
than MOST_SE off with no warning; if two analytic methods differ by more than their errors together, or a value breaks a
bound; if a call raises anything but a refusal; or if it is silent for SILENCE, or gives no result in LONGEST. `exact`
has little time in most models, so a slow method is checked on few of them.
"""

import io
import math
import signal
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sweep_models import Case

import ruinlab as rl
from ruinlab.analytic import Budget
from ruinlab.analytic.register import register
from ruinlab.model import Grid
from ruinlab.model.grid import PROBABILITIES
from ruinlab.sim import Estimate, interval, paths_within

# Among 50,000 right values, the chance that any lies outside its interval at this level is at most 1%.
LEVEL = 1 - 0.01 / 50_000
# A value outside its interval at this level is simulated afresh with more paths, where a true fault stands out.
SUSPICIOUS, SECOND_LOOK = 0.999, 16
# Its interval may be wide enough, but people also read the se.
MOST_SE = 6
# In seconds of CPU time. The watchdog ends a call just after a SILENCE, and at LONGEST even if it shows progress.
SILENCE, LONGEST = 60, 120
# In nominal seconds, which are counted and not timed, so that a model gives the same numbers anywhere.
FOR_PATHS, FOR_EXACT, FOR_A_RIVAL = 0.1, 1.0, 0.15
ROUNDING = 1e-13

Point = tuple[str, float, float, float]


@dataclass
class Findings:
    """Each of `values` is a simulated one: [quantity, estimator, its error in se, whether its 95% interval held]."""

    failures: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    values: list[list[Any]] = field(default_factory=list)
    pairs: int = 0
    unwitnessed: int = 0
    methods: list[str] = field(default_factory=list)
    silence: float = 0.0
    seconds: dict[str, float] = field(default_factory=dict)


class Terminal(io.StringIO):
    """Standard error as a terminal that notes the longest CPU time between two writes, and winds the watchdog.

    The watchdog is a timer whose signal ends the process, so it works on compiled code too.
    """

    def __init__(self) -> None:
        super().__init__()
        self.began = self.last = time.process_time()
        self.silence = 0.0

    def isatty(self) -> bool:
        return True

    def write(self, text: str) -> int:
        now = time.process_time()
        self.last, self.silence = now, max(self.silence, now - self.last)
        signal.setitimer(signal.ITIMER_PROF, np.clip(self.began + LONGEST - now, 0.01, SILENCE + 5))
        return len(text)


class Examination:
    """Simulation against `exact`, methods against each other, and every value against its bounds.

    `exact` has a budget unless `in_full` is set. A stated error must hold wherever refinement stops.
    """

    def __init__(self, case: Case, seed: int, *, in_full: bool = False, show: bool = False) -> None:
        self.case, self.seed, self.in_full, self.show, self.found = case, seed, in_full, show, Findings()

    def run(self) -> Findings:
        grid = self.case.grid
        estimate = self._simulate(grid, self.case.estimator)
        if estimate is None and self.case.estimator != "auto":
            estimate = self._simulate(grid, "auto")
        if estimate is None and grid["t"][0] < grid["t"][-1] == math.inf:
            estimate = self._simulate(grid | {"t": grid["t"][:-1]}, "auto")
        truth = self._exact("auto", Budget() if self.in_full else Budget(FOR_EXACT, 1e-5))
        self._compare_methods(truth)
        if estimate is not None:
            self._judge(estimate, truth, first=True)
        return self.found

    def _call(self, name: str, function: Callable[[], Any]) -> Any:
        """The result, or None after a refusal or a failure."""
        terminal, result = Terminal(), None
        terminal.write("")
        try:
            with redirect_stderr(terminal), warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                warnings.simplefilter("ignore", rl.RuinlabWarning)
                result = function()
        except rl.Refusal as refusal:
            self.found.refusals.append(f"{name}: {refusal}")
        except Exception:
            self.found.failures.append(f"{name} raised {traceback.format_exc(-3)}")
        finally:
            terminal.write("")
            signal.setitimer(signal.ITIMER_PROF, 0)
        if terminal.silence >= SILENCE:
            self.found.failures.append(f"{name} was silent for {terminal.silence:.0f} s")
        self.found.silence = max(self.found.silence, round(terminal.silence, 2))
        self.found.seconds[name] = round(self.found.seconds.get(name, 0) + terminal.last - terminal.began, 2)
        if self.show and result is not None:
            print(f"\n{name}\n{result}")
        return result

    def _simulate(self, grid: dict[str, Any], estimator: str, paths: int | None = None) -> Estimate | None:
        model, seed = self.case.model, 2 * self.seed + bool(paths)

        def run() -> Estimate:
            count = paths or int(np.clip(paths_within(FOR_PATHS, model, Grid(**grid)), 500, 200_000))
            self._asked = grid, estimator, count
            return rl.simulate(model, **grid, paths=count, seed=seed, estimator=estimator, jobs=1, progress=True)

        return self._call("simulate", run)

    def _exact(self, method: str, budget: Budget) -> dict[Point, dict[str, Any]]:
        with budget.applied():
            result = self._call(
                "exact" if method == "auto" else method,
                lambda: rl.exact(self.case.twin, **self.case.grid, method=method, progress=True),
            )
        rows = {point: row for point, row in by_point(result).items() if not math.isnan(row["error"])}
        for point, row in rows.items():
            most = 1 if point[0] in PROBABILITIES and row["kind"] == "exact" else math.inf
            if not (0 <= row["value"] <= most and 0 <= row["error"] < math.inf):
                self.found.failures.append(f"{point}: out of bounds, {_stated(row)}")
            if row.get("lower_bound", 0) > row["value"] + row["error"] + ROUNDING * row["value"]:
                self.found.failures.append(f"{point}: below its lower bound, {_stated(row)}")
            if row.get("upper_bound", math.inf) < row["value"] - row["error"] - ROUNDING * row["value"]:
                self.found.failures.append(f"{point}: above its upper bound, {_stated(row)}")
        self.found.methods = sorted({*self.found.methods, *(row["method"] for row in rows.values())})
        return rows

    def _compare_methods(self, truth: dict[Point, dict[str, Any]]) -> None:
        if not truth:
            return
        twin = self.case.twin
        queries, authors = Grid(**self.case.grid).queries(twin), {row["method"] for row in truth.values()}
        rivals = [
            method.name
            for method in register().values()
            if method.kind != "approximation"
            and authors - {"trivial", method.name}
            and any(method.objection(twin.net, query) is None for query in queries)
        ]
        for name in rivals:
            for point, row in self._exact(name, Budget(FOR_EXACT if self.in_full else FOR_A_RIVAL, 1e-5)).items():
                if (best := truth.get(point)) and row["method"] != best["method"]:
                    self.found.pairs += 1
                    gap = 0.0 if best["value"] == row["value"] else best["value"] - row["value"]
                    room = best["error"] + row["error"] + ROUNDING * best["value"]
                    if (gap if row["kind"] == "upper_bound" else abs(gap)) > room:
                        self.found.failures.append(f"{point}: {_stated(row)}, but {_stated(best)}")

    def _judge(self, estimate: Estimate, truth: dict[Point, dict[str, Any]], *, first: bool) -> None:
        limits = {level: np.transpose(interval(estimate, level)) for level in (0.95, SUSPICIOUS, LEVEL)}
        suspicious = False
        for k, (point, row) in enumerate(by_point(estimate).items()):
            if self.case.grid.get("given_ruin") and math.isnan(row["value"]):
                continue  # no path was ruined
            most = 1 if point[0] in PROBABILITIES else math.inf
            sound = estimate.withheld[k] or (row["lower"] <= row["value"] <= row["upper"] and row["se"] >= 0)
            if not (sound and 0 <= row["lower"] <= row["upper"] <= most):
                self.found.failures.append(f"{point}: out of bounds, {row}")
            if not (exact := truth.get(point)):
                self.found.unwitnessed += first
                continue
            value, error = exact["value"], exact["error"]
            room = error + ROUNDING * value if math.isfinite(value) else 0
            holds = {
                level: bool(low - room <= value <= high + room) for level in limits for low, high in [limits[level][k]]
            }
            suspicious |= not holds[SUSPICIOUS]
            if not holds[LEVEL]:
                low, high = limits[LEVEL][k]
                self.found.failures.append(
                    f"{point}: {row['method']} gives {row['value']:.6g} (se {row['se']:.2g}, {row['paths']:,} paths), "
                    f"from {low:.6g} to {high:.6g}, but {_stated(exact)}"
                )
            if first:
                # The plain cases, where the estimate is close to normal and its error is nearly all noise.
                plain = 5 * max(error, row.get("bias", 0), 1e-9 * value) < row["se"] < 0.05 * min(value, most - value)
                plain &= not estimate.evidence.doubtful[k]  # a warning then says that se is unreliable
                z = round((row["value"] - value) / row["se"], 3) if plain else None
                if z and abs(z) > MOST_SE:
                    self.found.failures.append(f"{point}: {row['method']} is {z} se off, with no warning")
                self.found.values.append([point[0], row["method"], z, holds[0.95]])
        if suspicious and first:
            grid, estimator, paths = self._asked
            if (again := self._simulate(grid, estimator, SECOND_LOOK * paths)) is not None:
                self._judge(again, truth, first=False)


def by_point(result: rl.Result | None) -> dict[Point, dict[str, Any]]:
    if result is None:
        return {}
    cells = zip(*(column.tolist() for column in result.columns.values()), strict=True)
    rows = (dict(zip(result.columns, row, strict=True)) for row in cells)
    return {point_of(row): row for row in rows}


def point_of(row: dict[str, Any]) -> Point:
    return row["quantity"], row["u"], row["t"], 0.0 if math.isnan(row["y"]) else row["y"]


def _stated(row: dict[str, Any]) -> str:
    return f"{row['method']} gives {row['value']:.15g} ± {row['error']:.2g}"
