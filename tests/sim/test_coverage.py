"""A quick run of the coverage study."""

from dataclasses import replace
from functools import partial

import pytest
from interval_coverage import CASES, DENSITIES
from scipy import stats

from ruinlab.analytic import Budget
from ruinlab.sim.estimators.plan import plan

SEEDS = 120
PLANS = {}


def quick_cases():
    """Each attritional run begins with pilots, which are too slow to repeat here. One run serves four densities."""
    for case in CASES:
        if case.label == "interest" and case.point["quantities"] in DENSITIES:
            if case.point["quantities"] == DENSITIES[0]:
                yield replace(case, point=case.point | {"quantities": DENSITIES})
        elif case.estimator != "attritional" and case.paths < 100_000:
            yield case


def remembered_plan(point, model, queries, settings, seed, **options):
    """A plan can take longer than these few paths, and is the same for any number of them."""
    # Only a pilot reads the seed, and a new one would fail here for want of it. This one's draws join no estimate.
    seed = 0 if settings.estimator == "asmussen_kroese" else "no seed"
    if (key := (repr(model.to_dict()), repr(point), settings.estimator)) not in PLANS:
        PLANS[key] = plan(model, queries, settings, seed, **options)
    return PLANS[key]


@pytest.fixture
def in_this_thread(monkeypatch):
    """Starting threads would take a fifth of each of these short runs."""
    monkeypatch.setattr("ruinlab.sim.run.runner.interruptible", lambda work, tick: work())
    monkeypatch.setattr("ruinlab.sim.run.runner.ordered_map", lambda work, chunks, *_: (work(each) for each in chunks))


def named(case):
    return f"{case.estimator}-{case.point['quantities']}-{case.label}"


@pytest.mark.usefixtures("in_this_thread")
@pytest.mark.parametrize("case", list(quick_cases()), ids=named)
def test_intervals_cover(case, monkeypatch):
    """Standard errors a third too small would cover 81% of the time, and the limit here is 86%."""
    monkeypatch.setattr("ruinlab.sim.run.job.plan", partial(remembered_plan, case.point))
    # Asmussen and Kroese's intervals can be narrower than three digits.
    with Budget(enough=1e-5 if case.estimator == "asmussen_kroese" else 1e-3).applied():
        # A heavy tail's interval is widened below 5,000 paths, which would hide a fault.
        covered = replace(case, paths=min(case.paths, 2000 if case.model.claims.mgf_limit else 5000)).coverage(SEEDS)
    assert covered >= stats.binom.ppf(1e-4, SEEDS, 0.95) / SEEDS
