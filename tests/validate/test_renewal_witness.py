"""Under renewal arrivals an exact method finds errors that simulation alone would pass."""

import pandas as pd
import pytest

import ruinlab as rl

ERLANG = rl.RiskModel(premium=2.6, waits=rl.Gamma(shape=2, rate=2.6), claims=rl.Exponential(rate=0.7))
# ψ(0, 3) and ψ(4, 10), by inverting the transform of the time of ruin.
EARLY, LATE = 0.5269406769, 0.1895527825


@pytest.mark.parametrize(("error", "verdict"), [(0, "agree"), (1e-5, "discrepancy"), (-1e-5, "discrepancy")])
def test_a_fifth_decimal_in_a_table(error, verdict):
    table = pd.DataFrame({"u": [0, 4], "t": [3, 10], "psi": [f"{EARLY:.5f}", f"{LATE + error:.5f}"]})
    result = rl.compare(ERLANG, table=table, paths=5000, seed=1, jobs=1)
    assert list(result["verdict"]) == ["agree", verdict] and set(result["witness"]) == {"exact"}


@pytest.mark.parametrize(("factor", "verdict"), [(1, "agree"), (1.003, "discrepancy")])
def test_three_in_a_thousand_in_a_formula(factor, verdict):
    result = rl.compare(ERLANG, u=4, t=10, formula=lambda: factor * LATE, paths=5000, seed=1, jobs=1)
    assert result.verdict == verdict


@pytest.mark.parametrize(("lag", "verdict"), [(0, "agree"), (1, "discrepancy")])
def test_rounding_does_not_decide_the_law_of_a_discrete_time(lag, verdict):
    """From 0 with no premium, the first claim above 0 ruins. In doubles, 0.3 / 0.1 is below 3."""
    claims, waits = rl.Discrete(values=[0, 1], probabilities=[0.8, 0.2]), rl.Discrete(values=[0.1], probabilities=[1])

    def psi(t):
        return 1 - 0.8 ** (10 if t == 1 else int(t / 0.1) - lag)

    model = rl.RiskModel(premium=0, waits=waits, claims=claims)
    result = rl.compare(model, u=0, t=1, formula=psi, paths=5000, seed=1, jobs=1)
    assert result.shape_tests and result.verdict == verdict
