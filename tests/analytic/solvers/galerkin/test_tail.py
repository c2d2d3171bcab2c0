"""The solver's integrals against the claims' tail, beside closed forms."""

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.analytic.solvers.galerkin.tail import TailIntegrals


@pytest.mark.parametrize("rare", [0.1, 1e-9, 1e-17])
def test_a_wide_interval_keeps_what_rare_large_claims_add(rare):
    weights, means = np.array([1 - rare, rare]), np.array([1.0, 1e5])
    law = rl.Mixture(components=[(w, rl.Exponential(mean=m)) for w, m in zip(weights, means, strict=True)])
    start, width = np.array([0, 0.3, 20, 90]), np.array([1e8, 500, 3e6, 1e9])
    expected = (np.exp(-start[:, None] / means) * -np.expm1(-width[:, None] / means)) @ (weights * means) / width
    rules = TailIntegrals(law, 10).rules(start, width)
    np.testing.assert_allclose(rules.sum(axis=1), expected, rtol=1e-13)


def test_a_tail_that_is_no_number_far_out_cuts_nothing_short():
    class Overflowing(rl.Lognormal):
        def _tail(self, x):
            return np.where(x < 1e40, super()._tail(x), np.nan)

    rules = TailIntegrals(Overflowing(meanlog=0, sdlog=1), 10).rules(np.zeros(1), np.array([1e9]))
    assert 1e9 * rules.sum() == pytest.approx(np.exp(0.5), rel=1e-12)
