"""The engine on constant models, against a twin in plain Python that shares only its uniform draws."""

import math

import numpy as np
import pytest
from events import joined

import ruinlab as rl
from ruinlab.sim.engine import paths as engine_module
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.engine.measure import Cells, tilted
from ruinlab.sim.engine.paths import Engine
from ruinlab.sim.random.streams import CLAIM, HEIGHT, RECORDS, STRIDE, WAIT, first_counter, uniform_at

KEY = 77
PLAIN = rl.RiskModel(loading=0.25, claim_rate=2, claims=rl.Lomax(shape=3, scale=4))
# Exponential claims of mean 1, in cells so coarse that only exact weights can undo the tilt.
ABOVE = np.exp(-np.array([0, 0.5, 1, 2, 4, np.inf]))
CELLS = Cells(ABOVE[1:], -np.diff(ABOVE), np.array([0.2, 0.7, 1.5, 3, 5]))
LIGHT = PLAIN.replace(claims=rl.Exponential(mean=1), loading=0.25)


def tilt():
    return tilted(CELLS, np.array([0, 0.4, 1.0]), np.array([0.3, 0.0, 0.15]))


def events_of(engine, paths, first=0):
    return joined(engine.tiles(KEY, paths, first))


def twin(model, horizon, levels, path):
    """Rows of time, loss before and after, peak and levels passed, for Lomax(3, 4) claims."""

    def uniform(number, purpose):
        return uniform_at(np.uint64((first_counter(KEY, path) + number * int(STRIDE)) % 2**64), purpose)

    def note(time, before, after):
        peak = max(rows[-1][3], after)
        rows.append((time, before, after, peak, sum(level < peak for level in levels)))
        return not levels or peak <= levels[-1]

    rows, i, time, paid, n = [(0, 0, 0, 0, 0)], model.real_force, 0.0, 0.0, 0
    while horizon.last:
        chance = uniform(n, WAIT)
        time += 1 - chance if model.waits else -math.log(chance) / model.claim_rate
        earned = model.premium * (-math.expm1(-i * time) / i if i else time)
        claim = 4 * (uniform(n, CLAIM) ** (-1 / 3) - 1) * math.exp(-i * time)
        if not note(time, paid - earned, paid + claim - earned):
            return rows
        paid, n = paid + claim, n + 1
        gap = (levels[rows[-1][4]] if levels else rows[-1][3]) - rows[-1][2]
        if time > horizon.last and (not horizon.safe or gap * math.exp(i * time) >= horizon.safe):
            break
    if horizon.ladder:
        for n in range(int(math.log(uniform(0, RECORDS)) / math.log(1 / (1 + model.loading)))):
            if not note(math.inf, rows[-1][2], rows[-1][2] + 4 * (uniform(n, HEIGHT) ** -0.5 - 1)):
                return rows
        note(math.inf, rows[-1][2], rows[-1][2])
    return rows


CASES = {
    "plain": (PLAIN, Horizon(5, 11)),
    "interest": (PLAIN.replace(interest=0.3), Horizon(5, 11)),
    "tiny interest": (PLAIN.replace(interest=1e-13), Horizon(5, 11)),
    "inflation": (PLAIN.replace(inflation=0.2), Horizon(5, 11)),
    "renewal": (rl.RiskModel(premium=5, waits=rl.Uniform(low=0, high=1), claims=PLAIN.claims), Horizon(5, 11)),
    "safe surplus": (PLAIN.replace(interest=0.3), Horizon(1, 11, safe=30)),
    "ladder": (PLAIN, Horizon(0, 5, ladder=True)),
    "claims, then ladder": (PLAIN, Horizon(2, 9, ladder=True)),
}


@pytest.mark.parametrize("levels", [[], [0, 3, 3.1, 12]])
@pytest.mark.parametrize("case", CASES)
def test_events_are_those_of_the_twin(case, levels):
    model, horizon = CASES[case]
    found = events_of(Engine(model, horizon, np.array(levels, float)), 60)
    rows = np.array([(path, *row) for path in range(60) for row in twin(model, horizon, levels, path)])
    for name, truth in zip(("path", "time", "before", "after", "peak", "passed"), rows.T, strict=True):
        np.testing.assert_allclose(found[name], truth, rtol=1e-7, atol=1e-6, err_msg=name)
    timed, i = found[np.isfinite(found["time"])], model.real_force
    np.testing.assert_allclose(timed["discount"], np.exp(-i * timed["time"]), rtol=1e-12)
    np.testing.assert_allclose(timed["annuity"], -np.expm1(-i * timed["time"]) / i if i else timed["time"], rtol=1e-12)
    assert not found["log_weight"].any()


@pytest.mark.parametrize("size", [2, 3, 7])
@pytest.mark.parametrize("case", [*CASES, "tilted"])
def test_paths_do_not_depend_on_where_tiles_or_runs_begin(case, size, monkeypatch):
    levels = np.array([1.0, 9.0])
    engine = Engine(*CASES[case], levels) if case in CASES else Engine(LIGHT, Horizon(2, 5), levels, tilt())
    whole = events_of(engine, 40)
    monkeypatch.setattr(engine_module, "_EVENTS_A_TILE", size)
    tiles = [tile.copy() for tile in engine.tiles(KEY, 40)]
    assert all(tiles[k][0] == tiles[k - 1][-1] for k in range(1, len(tiles)))
    assert np.array_equal(np.concatenate([tile[1:] for tile in tiles]), whole)
    rest = events_of(engine, 15, first=25)
    rest["path"] += 25
    assert np.array_equal(rest, whole[whole["path"] >= 25])


def assert_mean(scores, truth):
    se = scores.std() / math.sqrt(scores.size)
    assert abs(scores.mean() - truth) < 4 * se < 0.04 * truth


@pytest.mark.parametrize("t", [0.3, 0.7, 1.6])
def test_tilted_weights_have_mean_one_and_give_back_the_models_claims(t):
    events = events_of(Engine(LIGHT.replace(interest=0.2), Horizon(t, 6), measure=tilt()), 100_000)
    last = np.flatnonzero(events["time"] > t)
    start, end = events[last - 1], events[last]
    weights = np.exp(start["log_weight"] + end["growth"] * (t - start["time"]))
    assert weights.size == 100_000 and weights.std() > 0.3
    assert_mean(weights, 1)
    assert_mean(weights * (start["after"] + LIGHT.premium * start["annuity"]), 2 * -math.expm1(-0.2 * t) / 0.2)


def test_a_tilted_ladder_gives_the_probability_of_ruin():
    measure = tilted(CELLS, np.zeros(1), np.array([0.2]))
    events = events_of(Engine(LIGHT, Horizon(0, 20, ladder=True), np.array([20.0]), measure), 30_000)
    weights = np.exp(events["log_weight"][events["passed"] == 1])
    assert weights.size == 30_000
    assert_mean(weights, 0.8 * math.exp(-0.2 * 20))
