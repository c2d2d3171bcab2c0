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
