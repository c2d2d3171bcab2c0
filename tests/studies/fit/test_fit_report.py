"""What the report of a fit shows."""

from dataclasses import replace

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.studies.fit import pages, plots


@pytest.fixture(scope="module")
def fit():
    amounts = np.random.default_rng(1).exponential(1e6, 200)
    return rl.fit(amounts, years=20, law="exponential", resamples=0, paths=2000, seed=1, jobs=1)


def test_the_curve_of_ruin_is_right_between_the_simulated_points(fit):
    u, psi = next(line for line in plots.ruin(fit).axes[0].lines if line.get_linewidth() > 2).get_data()
    assert u.size > 5 * np.unique(fit["u"]).size
    assert psi[::7] == pytest.approx(rl.exact(fit.scenario.model, u=u[::7], t=1)["value"], rel=0.01)


def test_a_banner_of_doubt_says_what_is_in_doubt(fit):
    alone = replace(fit, capital=fit.capital[:1])
    sure, unsure = (pages.banner(replace(alone, warnings=warnings)) for warnings in ((), ("one", "two")))
    assert (sure.tone, sure.headline) == ("good", "The exponential law fits")
    assert (unsure.tone, "2 warnings" in unsure.headline) == ("doubt", True)
