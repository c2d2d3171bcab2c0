"""What sweep.py asks of `capital`: the capital or premium, the deficit and the tail value, each against `exact`.

The amount that meets the target is found here, from analytic values of ψ, and not by `capital`'s own second route.
"""

import math
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy import integrate, interpolate
from sweep_checks import MOST_SE, Examination, Findings
from sweep_models import draw

import ruinlab as rl
from ruinlab.analytic import Budget
from ruinlab.model import Array
from ruinlab.sim.engine.size_bias import is_long_tailed

TARGETS = (0.05, 0.02, 0.005, 0.005, 1e-5, 1e-8)
# The ruins that a count waits for, and the paths of a search.
RUINS, PATHS = 400, 10_000
# In nominal seconds, for each call of `exact`.
FOR_EXACT = 0.5
NODES = 33


def examine(seed: int, number: int, *, show: bool = False) -> Findings:
    """One random model, with a random target, solved for the capital or the premium."""
    case, dice = draw(seed, number), np.random.default_rng([seed, number])
    t = float(dice.choice([t for t in case.grid["t"] if t]))
    u = float(max(case.grid["u"])) if dice.random() < 0.25 else None
    study = Study(case, seed * 10**9 + number, show=show)
    if show:
        print(f"\nModel {number}: {case.model!r}")
    study.solve(t, u, float(dice.choice(TARGETS)), case.estimator if dice.random() < 0.3 else "auto")
    return study.found


class Study(Examination):
    """Failures are a value that is `MOST_SE` standard errors off with no warning on it, a crash and a silence."""

    def solve(self, t: float, u: float | None, target: float, estimator: str) -> None:
        self.t, self.u, self.target = t, u, target
        keys: dict[str, Any] = {} if u is None else {"solve": "premium", "u": u}
        keys |= {"paths": round(RUINS / target) if target > 1e-3 else PATHS, "estimator": estimator, "jobs": 1}
        with patch("ruinlab.studies.capital.confirm._SECONDS", 0.01):
            result = self._call(
                "capital",
                lambda: rl.capital(self.case.model, t=t, target=target, seed=self.seed, progress=True, **keys),
            )
        if result is None or not 0 < result["value"][0] < math.inf:
            return
        self.result, value = result, float(result["value"][0])
        root, error = self._root()
        if math.isnan(root):
            self.found.unwitnessed += 1
            return
        held = bool(result["lower"][0] - error <= root <= result["upper"][0] + error)
        self._compare("value", root, error, held)
        # Under a light tail the deficit is that at the amount shown. Otherwise its se allows for the amount's error.
        self._compare("deficit", *self._deficit(root if is_long_tailed(self.case.model.net) else value))
        if u is None:
            self._compare("tail_value", *self._tail_value(root))

    def _at(self, amounts: Any, **grid: Any) -> tuple[Array, Array]:
        """The analytic values and their errors, at some capitals or at one premium. NaN where there is none."""

        def run() -> rl.Result:
            model = self.case.twin if self.u is None else self.case.twin.replace(premium=float(amounts))
            try:
                return rl.exact(model, u=amounts if self.u is None else self.u, t=self.t, progress=True, **grid)
            except rl.InputError as error:  # such as a premium that does not pay for the treaty
                raise rl.Refusal(str(error)) from error

        with Budget(FOR_EXACT, 1e-4).applied():
            result = self._call("exact", run)
        return (np.full(np.size(amounts), math.nan),) * 2 if result is None else (result["value"], result["error"])

    def _root(self) -> tuple[float, float]:
        """By a parabola in log ψ through three amounts. NaN if ψ has no slope there, as where it jumps."""
        value, se = self.result["value"][0], self.result["se"][0]
        if not 0 < se < value / 4:
            return math.nan, math.nan
        amounts = value + se * np.array([-3.0, 0.0, 3.0])
        psi, error = self._at(amounts) if self.u is None else np.hstack([self._at(amount) for amount in amounts])
        if not ((psi > 20 * error).all() and (np.diff(psi) < 0).all()):
            return math.nan, math.nan
        logs = np.log(psi / self.target)
        curved, straight = (np.polyfit(logs, amounts, degree)[-1] for degree in (2, 1))
        blur = (error / psi).max() * np.ptp(amounts) / np.ptp(logs)
        return float(curved if curved > 0 else math.nan), float(abs(curved - straight) / 2 + blur)

    def _deficit(self, amount: float) -> tuple[float, float]:
        (psi,), (psi_error,) = self._at(amount)
        (total,), (error,) = self._at(amount, quantities="discounted_penalty", penalty={"deficit": 1})
        return (total / psi, (error + total * psi_error / psi) / psi) if psi > 0 else (math.nan, math.nan)

    def _tail_value(self, capital: float) -> tuple[float, float]:
        """u + ∫ ψ(v) dv / ψ(u) over v > u. What lies beyond the last node is extrapolated as a power."""
        model = self.case.twin
        if model.check_every and self.t < 1.99 * model.check_every and not model.real_force:
            deficit, error = self._deficit(capital)  # with one check, the largest loss is the loss at ruin
            return capital + deficit, error
        near, _ = self._at(capital * np.array([1, 1.1]))
        if not near[0] > near[1] > 0 or (fall := math.log(near[0] / near[1]) / math.log(1.1) - 1) < 0.5:
            return math.nan, math.nan
        logs = 7 / fall * np.linspace(0, 1, NODES) ** 1.5
        psi, error = self._at(capital * np.exp(logs))
        kept = int(np.cumprod(psi > 5 * error).sum())
        if (kept := kept - 1 + kept % 2) < 9:
            return math.nan, math.nan
        logs, heights = logs[:kept], np.log(psi[:kept] / psi[0] * capital) + logs[:kept]
        fine = np.linspace(0, logs[-1], 2001)
        area, coarse = (
            integrate.trapezoid(np.exp(interpolate.PchipInterpolator(logs[::k], heights[::k])(fine)), fine)
            for k in (1, 2)
        )
        slope = (heights[-2] - heights[-1]) / (logs[-1] - logs[-2])
        rest = math.exp(heights[-1]) / slope if slope > 0 else math.inf
        blur = integrate.trapezoid(np.exp(heights) * (error[:kept] / psi[:kept] + error[0] / psi[0]), logs)
        return capital + area + rest, abs(area - coarse) + rest / 2 + blur

    def _compare(self, column: str, truth: float, error: float, held: bool | None = None) -> None:
        value, se = (float(self.result[name][0]) for name in (column, "se" if column == "value" else f"{column}_se"))
        name, method = self.result.info["solve"] if column == "value" else column, self.result["method"][0]
        if not math.isfinite(value + se):
            return
        if not math.isfinite(truth + error):
            self.found.unwitnessed += 1
            return
        bias = self.result["bias"][0] if column == "value" and "bias" in self.result.columns else 0.0
        gap = abs(value - truth) - error - bias - 1e-9 * truth
        warned = any(column.replace("_", " ") in text and "unreliable" in text for text in self.result.warnings)
        if gap > MOST_SE * se and not warned:
            self.found.failures.append(
                f"{name} for t = {self.t:g} and a target of {self.target:g}: {method} gives {value:.6g} (se {se:.2g}), "
                f"but exact gives {truth:.6g} ± {error:.2g}"
            )
        z = round(float(value - truth) / se, 3) if se > 2 * (error + bias) and not warned else None
        self.found.values.append([name, method, z, bool(gap <= 1.96 * se) if held is None else held])
