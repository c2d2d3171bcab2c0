"""The compiled kernel against a plain twin that follows the undiscounted reserve on the same draws."""

import numpy as np
import pytest

from ruinlab.sim import kernel
from ruinlab.sim.streams import BLOCK, DEPTH, LANES


def twin(waits, claims, u, t, premium, interest, inflation):
    ruin_time, reserve, now = np.full(LANES, np.inf), np.full(LANES, float(u)), np.zeros(LANES)
    force = interest - inflation
    for wait, claim in zip(waits.reshape(-1, LANES), claims.reshape(-1, LANES), strict=True):
        earned = np.expm1(force * wait) / force if force else wait
        now = now + wait
        reserve = reserve * np.exp(interest * wait) + np.exp(inflation * now) * (premium * earned - claim)
        ruin_time = np.where(reserve < 0, np.minimum(ruin_time, now), ruin_time)
    return (ruin_time[:, None] <= t).sum(axis=0)


@pytest.mark.parametrize(("interest", "inflation"), [(0, 0), (0.05, 0.05), (0.07, 0.02), (0.02, 0.07), (1e-12, 0)])
@pytest.mark.parametrize("u", [0.0, 3.0])
def test_kernel_counts_the_same_paths_as_its_twin(interest, inflation, u):
    rng, t = np.random.default_rng(2), np.array([0.5, 4.0, 20.0])
    waits, claims = rng.exponential(0.8, (80 // DEPTH, BLOCK)), rng.gamma(1.7, 0.6, (80 // DEPTH, BLOCK))
    state, ledger = kernel.new_lanes(LANES, u)
    steps = np.zeros((2, 4), np.int64)
    terms = (1.4, float(interest - inflation), 20.0, 0.0)
    kernel.advance(waits, claims, state, ledger, np.array([u]), t, *terms, steps, np.zeros((0, 2)))
    assert ledger[kernel.UNFINISHED] == 0
    assert steps[0, :3].cumsum().tolist() == twin(waits, claims, u, t, 1.4, interest, inflation).tolist()
