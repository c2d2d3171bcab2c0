import numpy as np
import pytest

from ruinlab.model import Grid, Refusal, RiskModel, Scenario, Settings
from ruinlab.validate.diagnosis import diagnose

MODEL = RiskModel(premium=5, claim_rate=2, claims={"law": "exponential", "mean": 2}, interest=0.05, inflation=0.02)
GRID = Grid(u=[0, 1, 3, 6, 10], t=[1, 2, 5, 20])


def psi(model, u, t):
    """Not a ruin probability, but shaped like one, which is all that a diagnosis looks at."""
    return 0.8 * np.exp(-(0.2 + model.real_force) * u) * -np.expm1(-0.4 * t)


def points(grid):
    return grid.rows({"ruin_probability": {}})


def truth(model, grid):
    at = points(grid)
    return psi(model, at["u"], at["t"]), np.full(len(grid), 1e-12)


def diagnosed(fault, *, paths=None, rounding=0.0, grid=GRID, truth=truth, seed=1, **options):
    """With `paths`, the truth is known only through a noisy band."""
    rows = points(grid)
    true = psi(MODEL, rows["u"], rows["t"])
    given = fault(rows["u"], rows["t"], true.copy())
    se = np.sqrt(true * (1 - true) / (paths or 1e6))
    value = true + se * np.random.default_rng(seed).standard_normal(true.size)
    wrong = ~(np.abs(given - (value if paths else true)) <= rounding + (4 * se if paths else 1e-12))
    assert wrong.any()
    rows |= {
        "reference": given,
        "reference_error": np.full(true.size, rounding),
        "band_lower": value - 4 * se,
        "band_upper": value + 4 * se,
        "exact": true * (np.nan if paths else 1),
        "exact_error": np.full(true.size, np.nan if paths else 1e-12),
        "verdict": np.where(wrong, "discrepancy", "agree"),
    }
    return diagnose(Scenario(MODEL, grid, Settings()), rows, truth, **options)


@pytest.mark.parametrize("paths", [None, 1e7])
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda u, t, p: 1 - p, "Survival"),
        (lambda u, t, p: psi(MODEL, t, u), "swapped"),
        (lambda u, t, p: 1.25 * p, "constant factor"),
        (lambda u, t, p: np.where(u == 3, np.nan, -p), "constant factor"),
        (lambda u, t, p: psi(MODEL.replace(interest=0), u, t), "Interest seems to be ignored"),
        (lambda u, t, p: psi(MODEL.replace(inflation=0), u, t), "Inflation seems to be ignored"),
        (lambda u, t, p: psi(MODEL.replace(interest=0, inflation=0), u, t), "Interest and inflation"),
        (lambda u, t, p: p * (1 + 0.004 * u**2), "grows with u"),
        (lambda u, t, p: p * (1 - 0.01 * t), "grows with t"),
    ],
)
def test_each_fault_gets_its_own_diagnosis_and_no_other(fault, words, paths):
    (found,) = diagnosed(fault, paths=paths)
    assert words in found


def test_the_factor_is_stated():
    assert "are 1.25 times" in diagnosed(lambda u, t, p: 1.25 * p)[0]


@pytest.mark.parametrize("paths", [None, 1e7])
@pytest.mark.parametrize(
    "fault",
    [
        lambda u, t, p: p + 0.01,
        lambda u, t, p: p * (1 + 0.1 * np.cos(7 * u + 3 * t)),
        lambda u, t, p: np.where(u == 3, 1 - p, p),
        lambda u, t, p: np.where(u == 10, 2 * p, p),
        lambda u, t, p: np.where((u == 10) & (t == 20), 1.37 * p, p),
        lambda u, t, p: p * np.nan,
        lambda u, t, p: p * np.inf,
    ],
)
def test_nothing_is_offered_where_nothing_fits(fault, paths):
    assert diagnosed(fault, paths=paths) == []


def misprinted(change):
    return lambda u, t, p: np.round(p + change * ((u == 0) & (t == 5)), 6)


def test_one_wrong_digit_is_named_as_it_was_printed():
    # 0.8 (1 - e^-2) = 0.691732
    (found,) = diagnosed(misprinted(0.003), rounding=5e-7)
    assert "u = 0, t = 5: 0.694732 would fit if it read 0.691732" in found
    (found,) = diagnosed(misprinted(0.003), rounding=5e-7, survival=True)
    assert "0.305268 would fit if it read 0.308268" in found


def test_no_digit_is_blamed_if_two_are_wrong_or_noise_hides_the_rest():
    assert diagnosed(misprinted(0.0031), rounding=5e-7) == []
    assert diagnosed(misprinted(0.003), rounding=5e-7, paths=1e7) == []


def test_one_point_is_no_evidence_of_a_factor():
    assert diagnosed(lambda u, t, p: 2 * p, grid=Grid(u=3, t=np.inf)) == []


def test_a_refused_or_vague_truth_supports_no_other_model():
    def refusing(model, grid):
        raise Refusal("no method applies")

    def vague(model, grid):
        return truth(model, grid)[0], np.ones(len(grid))

    for other in (refusing, vague):
        assert diagnosed(lambda u, t, p: psi(MODEL, t, u), truth=other) == []
