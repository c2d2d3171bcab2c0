"""Ruin at the checks, on ever finer lattices until the value settles."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ruinlab.analytic.formulas.atoms import only_atoms
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.allowance import Allowance, budget
from ruinlab.analytic.numerics.doubles import TINY
from ruinlab.analytic.numerics.progress import each_point
from ruinlab.analytic.numerics.refinement import Estimate, error_from_changes, refine
from ruinlab.analytic.solvers.walk.check_walk import CheckWalk, TooMuchWork
from ruinlab.analytic.solvers.walk.tilting import Tilting, choose_tilting, safe_rate
from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.risk_model import CHECKS, FLUCTUATIONS, FORCES, checked_every
from ruinlab.model.timeline import Timeline

_TARGET = 1e-7
_SECONDS, _SECONDS_IN_ALL = 20.0, 60.0
# A relative error that is good enough once so many seconds are spent.
_ENOUGH = ((_TARGET, 0.0), (1e-6, 0.5), (1e-5, 5.0))
_TOO_MUCH = "so many checks, or so wide a range of losses, would take too long; ask for fewer points or a shorter t"


def _declines(model: RiskModel, query: Query) -> str | None:
    if not model.check_every:
        if model.premium or model.volatility or query.quantity != "ruin_probability":
            return "it needs check_every, or else ruin_probability with no premium and no volatility"
        return None if np.isfinite(query.t).any() else "it needs a finite t"
    if query.penalty.function:
        return "it needs a penalty given by its powers, not as a function"
    return None if np.isfinite(query.t).any() else _why_not_for_ever(model, query)


def _why_not_for_ever(model: RiskModel, query: Query) -> str | None:
    if query.penalty.surplus or query.penalty.deficit:
        return "a penalty with a power of the surplus or the deficit needs a finite t"
    if not model.claims.mgf_limit or model.loading <= 0 or model.real_force < 0:
        return "at t = inf it needs a light tail, a positive loading and a real force of at least 0"
    if model.claim_rate_cv and model.real_force:
        return "with both claim_rate_cv and a real force it needs a finite t"
    return None


def _follow(walk: CheckWalk, timeline: Timeline, counts: Array) -> tuple[Array, Array]:
    """By [count of checks, y], the values on one lattice, and the part of their error that refinement does not show."""
    model, query = walk.model, walk.query
    found = np.zeros((2, counts.size, query.y.size))
    total = np.zeros((2, query.y.size))
    bounded = model.check_every and counts[-1] > 50 and not _why_not_for_ever(model, query)
    rate, factor = safe_rate(model) if bounded else (0.0, 0.0)
    for count, gained in enumerate(walk.checks(timeline, counts[-1]), 1):
        total += gained
        found[:, counts >= count] = total[:, None]
        if bounded and count % 4 == 0 and not walk.keeps_its_rate:
            rest = factor * walk.exposure(rate) * math.exp(-query.discount * walk.time)
            if rest <= max(_TARGET / 100 * total[0].max(), total[1].max() / 4, TINY):
                found[1, counts > count] += rest
                break
    return found[0], found[1]


def _settled(levels: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    values, doubt = [value for value, _ in levels], levels[-1][1]
    return values[-1], error_from_changes(values, last=2, earlier=1 / 8) + doubt + 1e-11 * abs(values[-1]) + TINY


def _refined(tilting: Tilting, query: Query, u: float, counts: Array, overall: Allowance) -> tuple[Array, Array]:
    model = tilting.losses.model
    assert model.check_every
    timeline = model.timeline(counts[-1] * model.check_every)
    step, unit, discrete = tilting.coarsest_step(), tilting.losses.unit, only_atoms(model.claims)
    if aligned := unit >= step / (256 if discrete else 8):
        step = unit if discrete and unit > tilting.width / 2**18 else unit / math.ceil(unit / step)
    exact, work, last_took = aligned and discrete, Allowance(_SECONDS), -math.inf

    def solve(level: int, pending: Array) -> tuple[Array, Array] | None:
        nonlocal last_took
        if 2 * last_took > min(before := work.left, budget().seconds / 2):
            return None
        try:
            walk = CheckWalk(tilting, query, u, step / (1 if exact else 2**level), aligned, level, work)
            return _follow(walk, timeline, counts)
        except TooMuchWork:
            return None
        finally:
            last_took = before - work.left

    def estimate(levels: list[tuple[Array, Array]]) -> Estimate:
        value, error = _settled(levels)
        doubt, doubt_before = levels[-1][1][-1], levels[-2][1][-1]
        stalled = _SECONDS - work.left > 1 and (doubt >= np.maximum(doubt_before, 0.9 * error[-1])).all()
        # Only the longest horizon is waited for.
        floor = np.full(value.shape, math.inf)
        floor[-1] = 1e-3 * abs(value[-1]) * stalled + 1e3 * TINY
        return Estimate(value, error, floor)

    def target(level: int) -> float:
        return max(error for error, seconds in _ENOUGH if _SECONDS - work.left >= seconds)

    levels = refine(range(5 if exact else 14), solve, estimate, fewest=3, target=target).solutions
    overall.left -= _SECONDS - work.left
    # Where no finer lattice can be afforded, coarser ones show the error.
    with suppress(TooMuchWork):
        for level in range(-1, len(levels) - 4, -1) if levels else ():
            coarse = CheckWalk(tilting, query, u, step / 2**level, False, level, overall)
            levels.insert(0, _follow(coarse, timeline, counts))
    nothing = np.full((counts.size, query.y.size), math.nan)
    return _settled(levels) if len(levels) >= 3 else (nothing, nothing)


def _at_checks(model: RiskModel, query: Query, work: Allowance) -> Values:
    never = _why_not_for_ever(model, query) if np.isinf(query.t).any() else None
    values, counts = Values.empty(query, reason=never or _TOO_MUCH), model.checks_by(query.t)
    settled = (counts == 0)[:, None] | ((query.y == 0) & (query.quantity == "deficit_distribution"))
    for (k,) in each_point(query.u.shape):
        value, error = values.value[k], values.error[k]
        value[settled], error[settled] = 0.0, 0.0
        pending, last = (counts > 0) & ~(np.isinf(counts) & bool(never)), None
        # The longest horizon brings the others with it. They are done again only if they are coarse.
        while pending.any() and not work.spent:
            tilting = choose_tilting(model, query, query.u[k], counts[pending][-1])
            found, doubt = _refined(tilting, query, query.u[k], counts[pending], work)
            better = ~(error[pending] <= doubt) & np.isfinite(doubt)
            value[pending], error[pending] = (
                np.where(better, found, value[pending]),
                np.where(better, doubt, error[pending]),
            )
            last = counts[pending][-1]
            pending &= (counts < last) & ~(error <= 10 * _TARGET * value + 1e10 * TINY).all(axis=1)
    return replace(values, notes=("Before the first check there is no ruin.",) if (counts == 0).any() else ())


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    work = Allowance(_SECONDS_IN_ALL)
    if model.check_every:
        return _at_checks(model, query, work)
    # With no premium and no volatility the discounted loss only grows, so one check at t finds every ruin by t.
    values = Values.empty(query, reason="it needs a finite t" if np.isinf(query.t).any() else _TOO_MUCH)
    for j in np.flatnonzero(np.isfinite(query.t)):
        once = _at_checks(checked_every(model, query.t[j]), replace(query, t=query.t[j : j + 1]), work)
        values.value[:, j], values.error[:, j] = once.value[:, 0], once.error[:, 0]
    return values


METHODS = [
    Method(
        name="check_recursion",
        source="a recursion from check to check, by the fast Fourier transform on an exponentially tilted lattice",
        domain="check_every with any claims, real force, volatility and claim_rate_cv; also ψ with no premium",
        accuracy="estimated by refinement: about 1e-7 relative, for rare ruin and large books too",
        declines=_declines,
        evaluate=_evaluate,
        rank=80,
        horizon="both",
        quantities=("ruin_probability", "deficit_distribution", "discounted_penalty"),
        features=FORCES | FLUCTUATIONS | CHECKS | {"no_premium"},
        supports_nominal=True,
        best_error=1e-9,
    )
]
