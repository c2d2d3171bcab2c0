"""Reference values. Rows without `se` come from high-precision transform inversion or finite sums and are good to
12 digits; rows with `se` come from a direct simulation of the undiscounted reserve."""

import json
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from ruinlab.analytic import Budget, evaluate
from ruinlab.analytic.solvers.galerkin import pde
from ruinlab.analytic.solvers.walk import claim_by_claim
from ruinlab.model import Gamma, Grid, RiskModel


def _read(file):
    return json.loads((Path(__file__).parent / "data" / file).read_text(encoding="utf-8"))


def _cases(file):
    cases = _read(file)
    return [
        (case["name"], RiskModel(**case["model"]), case["quantity"], [r | {"t": float(r["t"])} for r in case["rows"]])
        for case in cases
    ]


CASES = _cases("values.json")
# Plans, floors and uncertain returns. Rows without `se` are good to about 8 digits.
PLAN_CASES = _cases("plans.json")
LINE_CASES = _cases("lines.json")
# Towers and yearly terms. Those named "simulated-" have no analytic method.
COVER_CASES = _cases("covers.json")
# Renewal arrivals, discrete time, moments of the time and laws given ruin. Each also has its further keys of the grid.
WITNESS_CASES = [
    (name, model, quantity, case["grid"], rows)
    for (name, model, quantity, rows), case in zip(_cases("witnesses.json"), _read("witnesses.json"), strict=True)
]
MODELS = {name: model for name, model, _, _ in CASES}

# The Poisson sum of incomplete gamma functions, in 30 digits.
YEAR_END = (
    "year-end",
    RiskModel(premium=2.9, claim_rate=1.4, check_every=1, claims=Gamma(shape=2, rate=1.3)),
    "ruin_probability",
    [{"u": 4, "t": 1.0, "y": None, "value": 0.04105237030490656}],
)


@contextmanager
def starting_coarser():
    """A solver always takes three meshes, and its usual ones give ten digits.

    Here it begins with coarser ones, and goes on to the usual ones only if the budget's `enough` needs them.
    """
    with pytest.MonkeyPatch.context() as patch:
        for solver, name, coarser in (
            (pde, "CELLS", (5,)),
            (pde, "YEARLY_CELLS", (5, 7, 10)),
            (pde, "CELLS_WITH_WAITS", (5, 7)),
            (pde, "OWN_RATES_CELLS", (5, 7)),
            (claim_by_claim, "_CELLS", (4, 6)),
        ):
            patch.setattr(solver, name, (*coarser, *getattr(solver, name)))
        yield


def quick_values(model, **grid):
    """Analytic values from the first meshes. A test that uses them allows nothing for their error."""
    with Budget(enough=0.02).applied():
        return evaluate(model, Grid(**grid))["value"]


def assert_within_error(result, truth, slack=0.0, at_most=1e-10):
    truth = np.array(truth, dtype=float)
    np.testing.assert_array_less(np.abs(result["value"] - truth), result["error"] + slack)
    np.testing.assert_array_less(result["error"], at_most * truth + 1e-290)
