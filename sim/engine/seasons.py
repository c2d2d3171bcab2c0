"""The surplus that is safe under a cycle of periods that recurs for ever, at whatever time in the cycle."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ruinlab.model import Array
from ruinlab.model.timeline import Period
from ruinlab.sim.engine.cumulant import (
    cumulant_parts,
    largest_tilt,
    reinstatements_outweigh,
    riskier_book,
    safe_surplus,
    steepest_tilt,
)
from ruinlab.sim.engine.renewal import RATE_ERROR, constant_wait
from ruinlab.sim.engine.stretches import Term, claim_rate, expected_claims, force, line_of


def cycle_length(seasons: Sequence[Period]) -> float:
    return seasons[-1].end - seasons[0].start


def mean_over(seasons: Sequence[Period], term: Term) -> float:
    return math.fsum(term(season) * season.length for season in seasons) / cycle_length(seasons)


def mean_profit(seasons: Sequence[Period]) -> float:
    """In a unit of time, after the drops and before interest on the surplus."""
    return mean_over(seasons, lambda season: season.income - expected_claims(season) - season.drop / season.length)


def safe_in_any_season(seasons: Sequence[Period], chance: float) -> float:
    """A real surplus from which ultimate ruin has at most this probability: inf if none is proven."""
    if any(map(reinstatements_outweigh, seasons)):
        return math.inf
    return min(_by_lundberg(list(map(riskier_book, seasons)), chance), _by_interest(seasons, chance))


def _by_lundberg(seasons: Sequence[Period], chance: float) -> float:
    """With K the integral of the cumulant, drops included, exp(rL - K) is a martingale. Interest can only help.

    If K does not grow over a whole cycle, it never gains more than the sum of its rises within one. With waits
    it is a martingale from claim to claim, and between claims up to a factor that the longest wait limits.
    """
    line, laws = line_of(seasons[0]), [line_of(season).claims for season in seasons if claim_rate(season)]
    if line.claim_rate_cv or min(map(force, seasons)) < 0 or mean_profit(seasons) <= 0:
        return math.inf
    if not all(law.mgf_limit for law in laws):
        return math.inf
    between_claims = any(season.drop > 0 or season.income < 0 or season.volatility for season in seasons)
    longest_wait = line.waits.support[1] if line.waits and between_claims else 0.0
    if math.isinf(longest_wait) or (line.waits and len(set(map(id, laws))) > 1):
        return math.inf
    margin = 1 + RATE_ERROR * bool(line.waits and not constant_wait(line.waits))

    def changes(r: Array) -> Array:
        claims, rest = np.transpose([cumulant_parts(season, r) for season in seasons])
        lengths, drops = np.transpose([(season.length, season.drop) for season in seasons])
        return np.array([lengths * (margin * claims + rest), r * drops])

    root = largest_tilt(lambda r: changes(r).sum() / r, min(map(steepest_tilt, laws or [line.claims])))
    if not root:
        return math.inf
    within_a_wait = longest_wait and margin * longest_wait * float(cumulant_parts(seasons[0], np.array(root))[0])
    return (float(np.maximum(changes(np.array(root)), 0).sum()) + within_a_wait - math.log(chance)) / root


def _by_interest(seasons: Sequence[Period], chance: float) -> float:
    """Enough to pay, with no income, for every outgo, and for the claims of all the seasons at once.

    The discount is never more than exp(lag) times that at the mean force.
    """
    if (i := mean_over(seasons, force)) <= 0:
        return math.inf
    lag = sum(max(i - season.force, 0) * season.length for season in seasons)
    outgo = sum(max(-season.income, 0) * season.length + max(season.drop, 0) for season in seasons)
    risks = {(id(season.pooled.claims), claim_rate(season), season.volatility): season for season in seasons}.values()
    claims = sum(safe_surplus(replace(risk, premium=0.0, floor=0.0, force=i), chance / len(risks)) for risk in risks)
    safe = claims + outgo / -math.expm1(-i * cycle_length(seasons))
    return safe * math.exp(lag) if safe and lag < 600 else math.inf
