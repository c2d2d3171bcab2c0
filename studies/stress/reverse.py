"""Reverse stress: how large a shock must be for ψ at one point to reach the target.

The interval holds the sizes at which the simulated ψ cannot be told from the target. Every size is run on the same
random numbers, so ψ moves smoothly with it, and bisection works. A target too rare to count is sought with the
rare-event estimators.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ruinlab.model import Grid, InputError, Refusal, RiskModel, Settings
from ruinlab.model.shocks import Shock
from ruinlab.sim.scores.tally import Evidence, clopper_pearson
from ruinlab.sim.trust import degenerate
from ruinlab.studies.sampling import Sampling
from ruinlab.studies.stress.answers import only_counted, rare_paths, too_rare
from ruinlab.studies.stress.batched import in_batches
from ruinlab.studies.stress.changes import at_sizes
from ruinlab.studies.stress.paired import Case, count, counted, with_assets
from ruinlab.studies.stress.variants import own_event_rate

LARGEST_SIZE = 128
_MOST_HALVINGS = 24
# A bracket is narrow enough once its counts differ by this share of a standard error.
_RESOLUTION = 0.25


@dataclass(frozen=True)
class _Trial:
    """One size of the shock. `failure` says why it could not be run, and `refused` that its model was valid."""

    value: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    failure: str = ""
    refused: bool = False


@dataclass
class _Search:
    """`event_rate` is the one that the scenarios share, if they are attritional."""

    model: RiskModel
    shock: Shock
    point: Grid
    sampling: Sampling
    rare: bool
    event_rate: float | None
    trials: dict[float, _Trial] = field(default_factory=dict)

    def trial(self, size: float) -> _Trial:
        if size not in self.trials:
            try:
                found = self._weighted(size) if self.rare else self._counted(size)
            except InputError as error:
                self.trials[size] = _Trial(failure=str(error), refused=isinstance(error, Refusal))
            else:
                numbers = (found.value, found.se, *found.interval(self.sampling.level))
                value, se, lower, upper = (min(number.item(), 1.0) for number in numbers)
                self.trials[size] = _Trial(value, se, lower, upper)
        return self.trials[size]

    def _shocked(self, size: float) -> RiskModel:
        return self.shock.apply(self.model, size) if size else self.model

    def _case(self, size: float) -> Case:
        """At the scenarios' rate of events, unless the model at this size needs a higher one, or allows none."""
        model, shared = self._shocked(size), self.event_rate
        self.point.queries(model)  # refuses a horizon that this model cannot have
        own = shared and own_event_rate(model.net, self.point.t, self.sampling.paths)
        return Case.of(model, self.point.t, max(own, shared) if own and shared else None, self.shock.assets(size))

    def _counted(self, size: float) -> Evidence:
        sampling = self.sampling
        case = sampling.stop.planned(lambda: self._case(size))
        ruined = count([case], self.point.u, sampling).ruined[0]
        # Sizes can be compared only on the same paths.
        if sampling.stop.reason:
            sampling.stop.check()
        return counted(case, self.point.u, ruined, sampling)

    def _weighted(self, size: float) -> Evidence:
        sampling = self.sampling
        settings = Settings(paths=rare_paths(1, sampling.paths), seed=sampling.seed)
        grid = with_assets(self.point, self.shock.assets(size))
        found = in_batches(self._shocked(size).net, grid, settings, within=sampling)
        if degenerate(found.evidence, {"quantity": found.quantity, "method": found.method}).any():
            raise Refusal("a few paths carry the rare-event estimate")
        return found.evidence

    def bracket(self, reached: Callable[[_Trial], bool]) -> tuple[float, float]:
        """Close sizes on either side of the first that is `reached`. The second is inf if none was found."""

        def beyond(size: float) -> bool:
            return bool(self.trial(size).failure) or reached(self.trial(size))

        if beyond(0.0):
            return 0.0, 0.0
        low, high = 0.0, 1.0
        while not beyond(high):
            if high >= LARGEST_SIZE:
                return high, math.inf
            low, high = high, 2 * high
        target = self.sampling.target
        fine = _RESOLUTION * math.sqrt(target * (1 - target) / self.sampling.paths)
        for _ in range(_MOST_HALVINGS):
            if self.rare:
                # Each size has its own tilt, so values scatter by about their error however close the sizes are.
                fine = min(self.trial(low).se, self.trial(high).se)
            near_an_edge = self.trial(high).failure and high - low < 1e-3 * high
            if near_an_edge or self.trial(high).value - self.trial(low).value <= fine:
                break
            middle = (low + high) / 2
            low, high = (low, middle) if beyond(middle) else (middle, high)
        return low, math.inf if self.trial(high).failure else high


def reverse_stress(
    model: RiskModel, shock: Shock, u: float, t: float, sampling: Sampling, estimator: str, event_rate: float | None
) -> dict[str, Any]:
    """`size` counts multiples of the shock. `outcome` is reached, already_above, not_reached or undecided."""
    blank = dict.fromkeys(("size", "lower", "upper", "values", "values_lower", "values_upper"))
    rare = not only_counted(model, estimator) and bool(too_rare(sampling.target, sampling.paths))
    found = None
    with sampling.stop.caught():
        found = _searched(_Search(model, shock, Grid(u=u, t=t), sampling, rare, event_rate))
    outcome, statement, sizes = found or ("undecided", f"The search was not finished: {sampling.stop.reason}.", {})
    asked = {"scenario": shock.name, "u": u, "t": t, "target": sampling.target}
    return asked | {"outcome": outcome} | blank | sizes | {"statement": statement}


def _searched(search: _Search) -> tuple[str, str, dict[str, Any]]:
    """The outcome, its statement, and any sizes that were found."""
    model, shock, sampling = search.model, search.shock, search.sampling
    base, target = search.trial(0.0), sampling.target
    if base.lower > target:
        return "already_above", f"With no shock ψ is {base.value:.3g}, already above the target of {target:g}.", {}
    if base.failure:
        return "undecided", f"With no shock ψ cannot be estimated: {base.failure}.", {}
    # The least upper limit that these paths could give.
    floor = clopper_pearson(np.array(0), sampling.paths, sampling.level)[1]
    if base.value >= target or (floor >= target and base.upper >= target):
        words = f"With no shock ψ lies between {base.lower:.3g} and {base.upper:.3g}"
        return "undecided", f"{words}, and may already be above the target of {target:g}. Raise paths.", {}
    low, high = search.bracket(lambda trial: trial.value >= target)
    if math.isinf(high):
        failures = [trial for _, trial in sorted(search.trials.items()) if trial.failure]
        highest = max(trial.upper for trial in search.trials.values() if not trial.failure)
        words = f"No size tried, up to {low:.3g} times the shock, takes ψ to {target:g}: it stays below {highest:.3g}."
        edge = f" A larger one cannot be run: {failures[0].failure}." if failures else ""
        if highest >= target:
            return "undecided", f"{words} That limit is above the target, so raise paths.{edge}", {}
        return "undecided" if failures and failures[0].refused else "not_reached", words + edge, {}
    before, after = search.trial(low).value, search.trial(high).value
    size = low + (high - low) * (target - before) / (after - before)
    lower = min(search.bracket(lambda trial: trial.upper >= target)[0], size)
    upper = max(search.bracket(lambda trial: trial.lower > target)[1], size)
    values, least = shock.values(model, size), shock.values(model, lower)
    most = shock.values(model, upper) if math.isfinite(upper) else None
    keys = at_sizes(shock, model, (size, lower, upper))
    statement = f"ψ reaches {target:g} at {size:.3g} times the shock ({lower:.3g} to {upper:.3g}), where {keys}."
    if math.isinf(search.point.t[0]) and not low and search.trial(high).value == 1:
        statement = f"The least amount of this shock makes ultimate ruin certain, and so takes ψ past {target:g}."
        size, values = 0.0, least
    sizes = {"size": size, "lower": lower, "upper": upper}
    return "reached", statement, sizes | {"values": values, "values_lower": least, "values_upper": most}
