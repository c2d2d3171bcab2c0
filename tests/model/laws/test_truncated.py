"""Laws made of other laws, far out and in both engines."""

import numpy as np
import pytest
from scipy import stats

import ruinlab as rl
from ruinlab.analytic import Budget

BODY = rl.Lognormal(meanlog=0, sdlog=1)
TAIL = rl.GeneralizedPareto(shape=0.3, scale=2, minimum=4)
SPLICED = rl.Spliced(body=rl.Empirical(values=[0.5, 1, 1, 3, 9]), tail=TAIL, threshold=4, tail_weight=0.1)


def test_tails_keep_their_digits_at_both_kinds_of_end():
    twin, gap = stats.lognorm(1), 2.0**-40
    assert rl.Truncated(of=BODY, low=1e6).tail(1e12) / (twin.sf(1e12) / twin.sf(1e6)) == pytest.approx(1, rel=1e-10)
    assert rl.Truncated(of=BODY, high=4).tail(4 - gap) / gap == pytest.approx(twin.pdf(4) / twin.cdf(4), rel=1e-10)


@pytest.mark.parametrize(
    ("law", "keys"),
    [
        (SPLICED, {}),
        (SPLICED, {"reinsurance": rl.Reinsurance(kind="excess_of_loss", retention=6, loading=0.3, limit=5)}),
        (rl.Truncated(of=BODY, low=1, high=9), {}),
        (rl.Truncated(of=BODY, low=1), {"reinsurance": rl.Reinsurance(kind="quota_share", retention=0.6, loading=0.3)}),
        (rl.GeneralizedPareto(shape=-0.3, scale=2), {}),
        (rl.Burr(shape1=1.5, shape2=2, scale=2), {}),
    ],
)
def test_the_engines_agree(law, keys):
    model = rl.RiskModel(loading=0.25, claim_rate=3, claims=law, **keys)
    truth, found = rl.exact(model, u=8, t="inf"), rl.simulate(model, u=8, t="inf", paths=40_000, seed=1, jobs=1)
    assert np.abs(found["value"] - truth["value"]) < 4 * found["se"] + truth["error"]


def test_a_large_book_of_spliced_claims():
    model = rl.RiskModel(loading=0.02, claim_rate=2000, claims=SPLICED)
    with Budget(enough=1e-3).applied():
        truth = rl.exact(model, u=200, t=1)
    found = rl.simulate(model, u=200, t=1, paths=20_000, seed=1, jobs=1, estimator="attritional")
    assert np.abs(found["value"] - truth["value"]) < 4 * found["se"] + found["bias"] + truth["error"]


def test_a_condition_that_cannot_hold_is_refused():
    with pytest.raises(rl.InputError, match=r"tail.*no probability above the threshold"):
        rl.Spliced(body=BODY, tail=rl.Uniform(low=0, high=2), threshold=3, tail_weight=0.1)
