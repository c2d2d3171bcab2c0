"""A quick run of the coverage study."""

from dataclasses import replace
from importlib import import_module

import pytest
from interval_coverage import CASES
from scipy import stats

from ruinlab.analytic import Budget
from ruinlab.sim.estimators.plan import plan

SEEDS = 150
# Each attritional run begins with pilots, which are too slow to repeat here.
QUICK = [case for case in CASES if case.estimator != "attritional"]


def planned_once():
    """For estimators that run no pilot, every seed gets the same plan, which takes longer than these few paths."""
    plans = []

    def first_plan(model, queries, settings, seed):
        if not plans:
            # With no seed, a pilot would fail.
            plans.append(plan(model, queries, settings, "no seed"))
        return plans[0]

    return first_plan


@pytest.mark.parametrize("case", QUICK, ids=lambda case: f"{case.estimator}-{case.point['quantities']}-{case.label}")
def test_intervals_cover(case, monkeypatch):
    """Standard errors a third too small would cover 81% of the time, and the limit here is 87%."""
    plain = case.estimator in ("crude", "tilting")
    if plain:
        monkeypatch.setattr(import_module("ruinlab.sim.simulate"), "plan", planned_once())
    # The intervals of the other estimators can be narrower than three digits.
    with Budget(enough=1e-3 if plain else 1e-5).applied():
        covered = replace(case, paths=min(case.paths, 20_000)).coverage(SEEDS)
    assert covered >= stats.binom.ppf(1e-4, SEEDS, 0.95) / SEEDS
