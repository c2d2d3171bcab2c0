"""The kernel that draws many waits at once, against the analytic engine and against sums taken claim by claim."""

import numpy as np
import pytest
from reference import quick_values
from scipy import stats

import ruinlab as rl
from ruinlab.model import Grid
from ruinlab.sim.engine import kernel, leaps
from ruinlab.sim.estimators.crude import Crude
from ruinlab.sim.random.axis import guided
from ruinlab.sim.random.streams import BLOCK, DEPTH, LANES, Streams

OBSERVED = rl.Empirical(values=[0.2, 0.3, 0.7, 1.1, 2.7])
CASES = {
    "exponential": (rl.Exponential(mean=2), 0.0, [40, "inf"]),
    "exponential with interest": (rl.Exponential(mean=2), 0.004, [10, 40]),
    "empirical": (OBSERVED, 0.004, [10, 40]),
    "gamma": (rl.Gamma(shape=2, scale=0.6), 0.0, [10, 40]),
}


@pytest.mark.parametrize(("claims", "interest", "t"), CASES.values(), ids=CASES)
def test_counts_agree_with_the_solvers(claims, interest, t):
    model = rl.RiskModel(loading=0.06, claim_rate=5, claims=claims, interest=interest)
    grid = {"u": claims.mean * np.array([6, 7, 20]), "t": t}
    counting, paths = Crude(model, Grid(**grid).queries(model)[0]), 400_000
    assert counting._blocks_a_leap
    exact, found = quick_values(model, **grid), counting.run(Streams(4, ()), paths).total.ravel() / paths
    assert np.all(abs(found - exact) < 4 * np.sqrt(exact * (1 - exact) / paths))


def one_round(level, claim, force, seed):
    """The lanes after DEPTH leaps of up to 8 claims of one size, at a claim rate of 1 and with no premium."""
    state, ledger = kernel.new_lanes(LANES, level)
    never, claims = np.array([1e300]), np.full((2 * DEPTH, BLOCK), claim)
    terms = (
        guided(np.array([level])),
        guided(never),
        0.0,
        force,
        1e300,
        0.0,
        np.zeros((2, 2), np.int64),
        np.zeros((0, 2)),
    )
    room = leaps.new_room(2, seed)
    leaps.follow(Streams(seed, ()).lanes, (1.0, 0.0, np.zeros(0)), claims, 1, room, (state, ledger), terms)
    return state[kernel.TIME :][:LANES], state[kernel.LOSS :][:LANES]


def test_leaps_have_the_law_of_a_sum_of_waits():
    times = np.concatenate([one_round(1e9, 1.0, 0.0, seed)[0] for seed in range(300)])
    assert stats.kstest(times, stats.gamma(32).cdf).pvalue > 1e-3


def test_claims_within_a_leap_are_discounted_from_their_own_times():
    """Given the time T of the last of 32 claims, the others' are uniform, which sets the law of their present value."""
    force = 1e-3
    times, losses = np.concatenate([one_round(1e9, 1.0, force, seed) for seed in range(300)], axis=1)
    mean, square = (-np.expm1(-k * force * times) / (k * force * times) for k in (1, 2))
    z = (losses - 31 * mean - np.exp(-force * times)) / np.sqrt(31 * (square - mean**2))
    # Times at the middle of each leap would lower the variance by 6%, which is three times the margin.
    assert z.mean() == pytest.approx(0, abs=4 / np.sqrt(z.size))
    assert z.var() == pytest.approx(1, abs=4 * np.sqrt(2 / z.size))
