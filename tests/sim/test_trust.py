"""Values that their paths cannot support are withheld."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.sim.scores.tally import Evidence
from ruinlab.sim.trust import withheld


def judged(values, u, t, quantity="ruin_probability"):
    value = np.array(values)
    evidence = replace(Evidence.known(value), se=value / 100, paths=np.full(value.size, 10_000))
    rows = {"quantity": [quantity] * value.size, "u": u, "t": t, "y": [math.nan] * value.size}
    return withheld(evidence, rows | {"method": ["tilting"] * value.size})


def test_both_rows_of_a_fall_with_t_lose_their_values_and_intervals():
    hidden, evidence = judged([1e-13, 1e-20, 4e-8, 1e-9, 2e-7], u=[3, 3, 3, 5, 3], t=[3, 0.5, 1, 9, math.inf])
    assert hidden.tolist() == [True, False, True, False, False]
    lower, upper = evidence.interval(0.95)
    assert np.all(lower[hidden] == 0) and np.all(upper[hidden] >= 1)


def test_a_fall_within_the_errors_or_of_a_density_stands():
    assert not judged([1e-8, 0.96e-8], u=[3, 3], t=[1, 2])[0].any()
    assert not judged([1e-8, 1e-12], u=[3, 3], t=[1, 2], quantity="ruin_time_density")[0].any()


@pytest.mark.usefixtures("undrawn")
def test_degenerate_weights_give_no_value_in_any_form(tmp_path):
    model = rl.RiskModel(loading=0.11, claim_rate=1, claims=rl.Lomax(shape=12, scale=11))
    with pytest.warns(rl.RuinlabWarning, match="No value is given"):
        result = rl.simulate(model, u=330, t="inf", paths=2000, seed=1, estimator="asmussen_kroese")
    assert result.status == 3 and result.withheld.all()
    (row,) = json.loads(result.to_json())["rows"]
    assert row["value"] is row["se"] is None
    assert row["upper"] > rl.exact(model, u=330, t="inf")["value"][0]
    assert result.to_csv().splitlines()[1].split(",")[4:6] == ["", ""]
    assert "nan" not in result.to_text()
    report = result.write(tmp_path / "report").read_text()
    assert "No value is given" in report and "failed to make" not in report
