"""The scores for lines with uncertain rates of their own, and under yearly terms."""

import numpy as np
import pytest

import ruinlab as rl

SMALL = {"name": "small", "premium": 4, "claim_rate": 3, "claims": rl.Exponential(mean=1), "claim_rate_cv": 0.9}
LARGE = {"name": "large", "premium": 5, "claim_rate": 1, "claims": rl.Exponential(mean=4), "claim_rate_cv": 0.7}
MODEL = rl.RiskModel(line=[SMALL, LARGE])
PATHS = 200_000


@pytest.fixture(scope="module")
def ruins():
    """The time of ruin from u = 3 by t = 1, the surplus before it and the deficit, by a simulation in NumPy."""
    rng = np.random.default_rng(4)
    rates = np.array([rate * rng.gamma(cv**-2, cv**2, PATHS) for rate, cv in [(3, 0.9), (1, 0.7)]])
    found, time, paid, going = np.full((3, PATHS), np.nan), np.zeros(PATHS), np.zeros(PATHS), np.arange(PATHS)
    while going.size:
        small, large = rates[:, going]
        time[going] += rng.exponential(1 / (small + large))
        claim = rng.exponential(np.where(rng.random(going.size) * (small + large) < small, 1, 4))
        surplus = 3 + 9 * time[going] - paid[going]
        paid[going] += claim
        ruined = (claim > surplus) & (time[going] <= 1)
        found[:, going[ruined]] = np.array([time[going], surplus, claim - surplus])[:, ruined]
        going = going[~ruined & (time[going] <= 1)]
    return found


def assert_close(result, sample):
    gap = abs(result["value"][0] - sample.mean())
    assert gap < 4 * np.hypot(result["se"][0], sample.std() / np.sqrt(sample.size)) < 0.15 * sample.mean()


def simulated(model, quantity, **grid):
    return rl.simulate(model, u=3, quantities=quantity, paths=PATHS, seed=2, jobs=1, **grid)


@pytest.mark.parametrize(
    ("quantity", "axis", "at", "width"),
    [("ruin_time_density", 0, 0.7, 0.1), ("surplus_density", 1, 6, 0.6), ("deficit_density", 2, 3, 0.6)],
)
def test_densities_follow_each_years_own_mix_of_lines(ruins, quantity, axis, at, width):
    result = simulated(MODEL, quantity, **{"t": 1, "y": at} if axis else {"t": at})
    assert_close(result, (abs(ruins[axis] - at) < width / 2) / width)


def test_a_ruinous_claim_is_redrawn_from_its_own_line(ruins):
    assert_close(simulated(MODEL, "discounted_penalty", t=1, penalty={"deficit": 2.2}), np.nan_to_num(ruins[2]) ** 2.2)


def test_yearly_terms_that_never_bind_leave_the_penalty_of_a_plain_layer():
    layer = {"kind": "excess_of_loss", "retention": 2, "limit": 5, "premium": 1}
    plain = rl.RiskModel(premium=6, claim_rate=1, claims=rl.Exponential(mean=4), reinsurance=layer)
    yearly, grid = plain.replace(reinsurance=layer | {"aggregate_limit": 500}), {"t": 2, "penalty": {"deficit": 1}}
    one, other = (simulated(model, "discounted_penalty", **grid) for model in (plain, yearly))
    assert abs(one["value"][0] - other["value"][0]) < 4 * np.hypot(one["se"][0], other["se"][0])


@pytest.mark.parametrize(("quantity", "grid"), [("ruin_time_density", {}), ("surplus_density", {"y": 1})])
def test_densities_that_need_the_hazard_of_a_kept_claim_are_refused(quantity, grid):
    model = MODEL.replace(reinsurance={"kind": "stop_loss", "retention": 9, "limit": 5, "premium": 1})
    with pytest.raises(rl.Refusal, match="yearly terms"):
        simulated(model, quantity, t=1, **grid)
