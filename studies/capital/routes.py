"""The two ways to an answer: a quantile of plain paths, and a search with the rare-event estimators."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ruinlab.model import Array, Refusal, Settings, checks
from ruinlab.model.printing import amount
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.engine.paths import EVENT_COST
from ruinlab.sim.engine.stretches import Stretches, claim_rate
from ruinlab.sim.estimators import attritional, tilting
from ruinlab.sim.estimators.plan import ESTIMATORS
from ruinlab.studies.capital import search
from ruinlab.studies.capital.found import (
    DEFAULT_BEYOND,
    FEWEST_BEYOND,
    MOST_PATHS_UNASKED,
    STEADY_BEYOND,
    Found,
    TooFewPaths,
    largest_of,
    paths_for,
    planned,
)
from ruinlab.studies.capital.premium import least_premiums, totals_rate
from ruinlab.studies.capital.question import Question
from ruinlab.studies.losses import LargestLosses, is_large
from ruinlab.studies.sampling import Sampling

RARE = 1e-3
_FEWEST_BY_DEFAULT, _FEWEST_IN_A_SEARCH, _MOST_IN_A_SEARCH = 100_000, 1000, 10**8
# Counting needs no assumption, so it is kept for a rare target while it takes so few nominal seconds.
_QUICK = 3.0


@dataclass(frozen=True, eq=False)
class Solution:
    """`searched` marks the points that were not counted.

    For a counted capital, `top` holds the largest maxima. `event_rate` is that of a large book's counted paths.
    """

    found: Found
    searched: Array
    horizon: Horizon = field(default_factory=lambda: Horizon(0.0, 0.0))
    top: Array | None = None
    event_rate: float | None = None


def solution(question: Question, settings: Settings, sampling: Sampling, *, refine: bool = True) -> Solution:
    """By the estimator in `settings`, or the way that suits the target. It sets the paths, whatever `sampling` says.

    Raises `TooFewPaths` if a count is cut short too early. A search that is cut short leaves points empty. Without
    `refine`, a large book's count stands whatever its bias.
    """
    target, sampling = sampling.target, replace(sampling, estimator=settings.estimator)
    # Under a plan, no rule stops a path for every premium at once.
    only_a_search = question.tariff and question.tariff.by_period and math.isinf(question.t[-1])
    if only_a_search or _needs_a_search(question, target, settings):
        solved = Solution(Found.empty(question.shape), np.ones(question.shape, bool))
        unserved = _search(question, solved, settings, sampling)
        needed = paths_for(target, FEWEST_BEYOND if settings.paths else DEFAULT_BEYOND)
        countable = needed <= (settings.paths or MOST_PATHS_UNASKED)
        if only_a_search or not unserved or sampling.stop.reason or (solved.found.paths.any() and not countable):
            return solved
    solved = _counted(question, settings, replace(sampling, paths=_first_paths(target, settings)))
    # One threshold throughout misjudges a capital of a few claims. `estimate` has the true claims near ruin.
    solved.searched[:] = (solved.found.bias > solved.found.se) & (refine and not sampling.stop.reason)
    if solved.searched.any():
        _search(question, solved, settings, sampling)
    return solved


def claims_a_path(question: Question) -> float:
    """Roughly how many claims a plain path takes, whatever the premium."""
    stretches, t = Stretches(question.model), question.t
    if math.isinf(t[-1]) and (force := stretches.periods[-1].force) > 0:
        return float(stretches.integral(claim_rate, stretches.settled + 10 / force)) + 5
    by_then = float(stretches.integral(claim_rate, t[np.isfinite(t)].max(initial=0)))
    return by_then + (100 if math.isinf(t[-1]) else 5)


def _usual_paths(target: float) -> float:
    return max(float(f"{paths_for(target, DEFAULT_BEYOND):.2g}"), _FEWEST_BY_DEFAULT)


def _needs_a_search(question: Question, target: float, settings: Settings) -> bool:
    name = checks.choice("estimator", settings.estimator, ESTIMATORS)
    if name == "auto":
        return _too_rare_to_count(question, target, settings) or _too_large_to_count(question, target, settings)
    if name != "crude" and (settings.paths or math.inf) < _FEWEST_IN_A_SEARCH:
        raise Refusal(f"the estimator {name} takes at least {_FEWEST_IN_A_SEARCH:,} paths here. Raise paths")
    return name != "crude"


def _too_rare_to_count(question: Question, target: float, settings: Settings) -> bool:
    if target >= RARE or question.model.unsupported(tilting.SUPPORTS):
        return False
    if question.model.waits and not Stretches(question.model).light_tailed:
        return False
    if settings.paths is not None and settings.paths < paths_for(target, STEADY_BEYOND):
        return settings.paths >= _FEWEST_IN_A_SEARCH
    if settings.paths is not None and settings.rel_error is None:
        return False
    return _usual_paths(target) * claims_a_path(question) * EVENT_COST > _QUICK


def _too_large_to_count(question: Question, target: float, settings: Settings) -> bool:
    """A large book is counted with one threshold for its small claims, if one will do.

    None will for a capital of only a few claims. It depends on the premium too, unless only the checks count.
    """
    model, paths = question.model, settings.paths or int(_usual_paths(target))
    if paths < max(paths_for(target, FEWEST_BEYOND), _FEWEST_IN_A_SEARCH):
        return False
    if not is_large(model, claims_a_path(question), paths):
        return False
    return _event_rate(question, paths, target) is None


def _search(question: Question, into: Solution, settings: Settings, sampling: Sampling) -> bool:
    """Fill the points that are marked as `searched`, and tell whether one stays empty for want of an estimator."""
    found, unserved = into.found, False
    most = settings.paths or (_MOST_IN_A_SEARCH if settings.rel_error else search.DEFAULT_PATHS)
    thrifty = settings.paths is None and settings.rel_error is None
    settled = question.certain | ~question.by_chance
    amounts = np.where(question.certain, math.inf, question.least)
    for place in zip(*np.nonzero(into.searched), strict=True):
        found.put(place, Found.exactly(amounts[place]) if settled[place] else Found.empty(()))
    with sampling.stop.caught():
        for place, point in question.points.items():
            paths = min(most, search.DEFAULT_PATHS) if settings.rel_error else most
            while into.searched[place] and not settled[place]:
                near = float(found.value[place[0], place[1] - 1]) if place[1] else math.nan
                try:
                    one = search.search(point, replace(sampling, paths=paths), near, thrifty=thrifty)
                except search.OnlyCounting:
                    unserved = True
                    break
                found.put(place, one)
                if (excess := one.shortfall(question.base, settings.rel_error)) <= 1 or paths >= most:
                    break
                paths = _more(paths, excess, most)
    found.rise_with_t()
    return unserved


def _more(paths: int, excess: float, most: int) -> int:
    return min(math.ceil(paths * min(1.2 * excess**2, 100)), most)


def _first_paths(target: float, settings: Settings) -> int:
    usual = _usual_paths(target)
    if settings.paths is None:
        if usual > MOST_PATHS_UNASKED:
            why = "no rare-event estimator serves this model at these horizons"
            why = "the estimator is crude" if settings.estimator == "crude" else why
            raise Refusal(
                f"{why}, and to count ruins for a target of "
                f"{target:g} calls for about {amount(usual, 2)} paths. Give paths to run so many, or try "
                "values of u with `exact`"
            )
        return int(usual)
    if settings.paths < (fewest := paths_for(target, FEWEST_BEYOND)):
        raise Refusal(
            f"{settings.paths:,} paths are too few for a target of {target:g}: to count ruins takes at least "
            f"{fewest:,}, and {usual:,.0f} give a steady answer. Raise paths, or leave it out"
        )
    return settings.paths if settings.rel_error is None else min(settings.paths, int(usual))


def _counted(question: Question, settings: Settings, sampling: Sampling) -> Solution:
    """Runs grow until rel_error is met. After an early stop, the one that got furthest stands."""
    most, best = settings.paths or MOST_PATHS_UNASKED, None
    while True:
        try:
            new = _quantiles(question, sampling)
        except TooFewPaths:
            if best is None:
                raise
            return best
        best = best if best and best.found.paths.max() > new.found.paths.max() else new
        excess = best.found.shortfall(question.base, settings.rel_error)
        if excess <= 1 or sampling.paths >= most or sampling.stop.reason:
            return best
        sampling = replace(sampling, paths=_more(sampling.paths, excess, most))


def _event_rate(question: Question, paths: int, target: float, alike: int = 1) -> float | None:
    """That of a large book's paths, or None if they must be followed claim by claim."""
    if question.tariff:
        return totals_rate(question.tariff, question.t, paths, target)
    return attritional.event_rate_for(question.model, question.t, paths, target, alike)


def _quantiles(question: Question, sampling: Sampling) -> Solution:
    model, t, event_rate, top = question.model, question.t, None, None
    if sampling.estimator != "crude":
        event_rate = planned(partial(_event_rate, question, sampling.paths, sampling.target, question.alike), sampling)
    if question.tariff and question.u is not None:
        found, horizon = least_premiums(question.tariff, question.u, t, sampling, event_rate)
        surplus, least = question.u[:, None], np.where(question.certain, math.inf, question.least)
    else:
        losses = planned(lambda: LargestLosses(model, t, event_rate), sampling)
        largest = largest_of([losses.sample], sampling, claims=losses.events, columns=t.size)
        found, horizon, top = (
            Found.counted(largest, sampling),
            replace(losses.horizon, events=losses.events),
            largest.descending(),
        )
        surplus, least = found.value, question.least
    if event_rate is not None:
        known = np.isfinite(found.value) & question.by_chance
        in_psi = attritional.bias_at(model, np.where(known, t, 0), event_rate, surplus, sampling.target)
        # An error in ψ moves the amount in the same proportion as the noise of the count does.
        noise = math.sqrt(sampling.target * (1 - sampling.target) / found.paths.max())
        found = found.with_bias(np.nan_to_num(found.se * in_psi / noise))
    found.settle_on(least)
    return Solution(found, np.zeros(question.shape, bool), horizon, top, event_rate)
