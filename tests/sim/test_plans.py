"""Plans, floors, payments and uncertain returns, by counting."""

import math

import numpy as np
import pytest
from reference import PLAN_CASES

import ruinlab as rl

COUNTED = [case for case in PLAN_CASES if case[2] == "ruin_probability" and case[0] not in ("large-plan", "plan-rare")]


@pytest.mark.parametrize(("name", "model", "quantity", "rows"), COUNTED, ids=[case[0] for case in COUNTED])
def test_counting_meets_the_reference(name, model, quantity, rows):
    for row in rows:
        found = rl.simulate(model, u=row["u"], t=row["t"], estimator="crude", paths=200_000, seed=1)
        assert abs(found["value"][0] - row["value"]) < 4 * math.hypot(found["se"][0], row.get("se", 0))
