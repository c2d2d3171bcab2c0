"""The compiled kernel against a plain twin that follows the undiscounted reserve on the same draws."""

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.sim.engine import kernel
from ruinlab.sim.random.axis import count_below, guided
from ruinlab.sim.random.streams import BLOCK, DEPTH, LANES


def twin(waits, claims, u, t, premium, interest, inflation):
    ruin_time, reserve, now = np.full(LANES, np.inf), np.full(LANES, float(u)), np.zeros(LANES)
    force = interest - inflation
    for wait, claim in zip(waits.reshape(-1, LANES), claims.reshape(-1, LANES), strict=True):
        earned = np.expm1(force * wait) / force if force else wait
        now = now + wait
        reserve = reserve * np.exp(interest * wait) + np.exp(inflation * now) * (premium * earned - claim)
        ruin_time = np.where(reserve < 0, np.minimum(ruin_time, now), ruin_time)
    return (ruin_time[:, None] <= t).sum(axis=0)


def advance(waits, claims, state, ledger, u, t, force):
    steps = np.zeros((u.size + 1, t.size + 1), np.int64)
    kernel.advance(waits, claims, state, ledger, guided(u), guided(t), 1.4, force, t[-1], 0.0, steps, np.zeros((0, 2)))
    return steps[:-1, :-1].cumsum(axis=0).cumsum(axis=1)


def draws(depth):
    rng = np.random.default_rng(2)
    return rng.exponential(0.8, (depth // DEPTH, BLOCK)), rng.gamma(1.7, 0.6, (depth // DEPTH, BLOCK))


@pytest.mark.parametrize(
    ("interest", "inflation"), [(0, 0), (0.05, 0.05), (0.07, 0.02), (0.02, 0.07), (1e-12, 0), (0.001, 0), (0.4, 0)]
)
@pytest.mark.parametrize("u", [0.0, 3.0])
def test_kernel_counts_the_same_paths_as_its_twin(interest, inflation, u):
    (waits, claims), t = draws(80), np.array([0.5, 4.0, 20.0])
    state, ledger = kernel.new_lanes(LANES, u)
    ruined = advance(waits, claims, state, ledger, np.array([u]), t, float(interest - inflation))
    assert ledger[kernel.UNFINISHED] == 0
    assert ruined[0].tolist() == twin(waits, claims, u, t, 1.4, interest, inflation).tolist()


@pytest.mark.parametrize("force", [0.0, 0.03])
def test_grid_counts_match_the_twin_at_every_level(force):
    """Only the last draw of a block is not zero, so a lane that stands still skips nothing."""
    (waits, claims), u, t = draws(320), np.array([0, 1e-3, 2e-3, 0.5, 1, 3, 8]), np.array([0.5, 0.501, 4.0, 20.0])
    waits[:, :-LANES] = claims[:, :-LANES] = 0
    state, ledger = kernel.new_lanes(LANES, u[0])
    ruined = advance(waits, claims, state, ledger, u, t, force)
    assert ledger[kernel.UNFINISHED] == 0
    assert ruined.tolist() == [twin(waits, claims, level, t, 1.4, force, 0).tolist() for level in u]


@pytest.mark.parametrize("reach", [1e-9, 0.0078, 0.02, 0.34, -0.34, 0.7, 30])
def test_discounting_is_accurate_at_the_edge_of_each_polynomial(reach):
    waits, claims = draws(DEPTH)
    waits = np.minimum(waits, 1.0)
    state, ledger = kernel.new_lanes(LANES, 1e9)
    advance(waits, claims, state, ledger, np.array([1e9]), np.array([1e9]), float(reach))
    times = waits.reshape(DEPTH, LANES).cumsum(axis=0)
    paid = (np.exp(-reach * times) * claims.reshape(DEPTH, LANES)).sum(axis=0)
    loss = paid + 1.4 * np.expm1(-reach * times[-1]) / reach
    np.testing.assert_allclose(state[kernel.LOSS :][:LANES], loss, rtol=0, atol=1e-14)


@pytest.mark.parametrize("paths", [1, LANES - 1, LANES + 1, 1000])
def test_every_path_is_counted_once_as_lanes_refill(paths):
    waits, claims = draws(80)
    state, ledger = kernel.new_lanes(paths, 0.0)
    ruined = advance(waits, claims + 30, state, ledger, np.array([0.0, 40.0]), np.array([1e3]), 0.0)
    assert ruined.tolist() == [[paths], [paths]]
    assert ledger[kernel.UNFINISHED] == 0


@pytest.mark.parametrize(
    "points",
    [[3.0], [np.inf], [0, 1e-320], [0.1, 7, np.inf], np.linspace(0, 7, 50), np.geomspace(1e-9, 1e200, 300)],
)
def test_guide_table_agrees_with_a_search(points):
    points = np.array(points, float)
    axis = guided(points)
    for x in np.concatenate([points, *np.nextafter(points, [[-np.inf], [np.inf]]), [-np.inf, -1, 0, 2, np.inf]]):
        assert count_below(axis, x) == np.searchsorted(points, x)


@pytest.mark.parametrize("force", [-900.0, 900.0])
def test_paths_end_when_the_discount_leaves_the_range_of_doubles(force):
    waits, claims = draws(2 * DEPTH)
    state, ledger = kernel.new_lanes(LANES, 2.0)
    assert advance(waits + 1, claims, state, ledger, np.array([2.0]), np.array([0.5]), force).tolist() == [[0]]
    assert ledger[kernel.UNFINISHED] == 0


@pytest.mark.parametrize("law", [rl.Exponential(mean=0.7), rl.Gamma(shape=1.7, rate=2.4)], ids=lambda law: law.law)
def test_whole_run_agrees_with_the_twin_on_numpy_draws(law):
    """Exponential claims are drawn inside the kernel, and others outside it in batches."""
    rng, u, t, runs = np.random.default_rng(5), [0.5, 3.0], np.array([2.0, 20.0]), 120
    batches = [(rng.exponential(0.5, 90 * LANES), law.sample(rng, 90 * LANES)) for _ in range(runs)]
    truth = np.ravel([sum(twin(*batch, level, t, 1.5, 0.05, 0.02) for batch in batches) for level in u]) / runs / LANES
    model = rl.RiskModel(premium=1.5, claim_rate=2, claims=law, interest=0.05, inflation=0.02)
    found = rl.simulate(model, u=u, t=t, paths=500_000, seed=1, estimator="crude").to_frame()
    error = np.sqrt(truth * (1 - truth) / (runs * LANES) + found["se"] ** 2)
    assert np.all(np.abs(found["value"] - truth) < 4 * error)
