"""Lays out a stress test's counts as rows."""

import math

import numpy as np

from ruinlab.model import Array, Scenario
from ruinlab.model.grid import PROBABILITIES
from ruinlab.studies.sampling import Sampling
from ruinlab.studies.stress.answers import Answer, by_row
from ruinlab.studies.stress.batched import difference_of, standard_error
from ruinlab.studies.stress.paired import Counts, difference
from ruinlab.studies.stress.variants import Variant


def _labels(variant: Variant, scenario: Scenario, size: int) -> dict[str, Array]:
    cell = variant.shock.set if variant.shock and variant.kind == "sweep" else {}
    swept = {key: cell.get(key, math.nan) for key in scenario.sweep}
    return {"scenario": np.full(size, variant.name, object)} | {key: np.full(size, x) for key, x in swept.items()}


def scenario_rows(
    variants: list[Variant], answers: list[Answer], k: int, counts: Counts, scenario: Scenario, sampling: Sampling
) -> dict[str, Array]:
    """The rows of the k-th scenario, with NaN for a value that was not run."""
    grid, own, base = scenario.grid, answers[k].estimates, answers[0].estimates
    evidence, (lower, upper) = own.evidence, own.limits(sampling.level)
    rows = grid.rows({quantity: {} for quantity in grid.quantities})
    rows["value"] = np.where(np.isin(own.quantity, PROBABILITIES), np.minimum(evidence.value, 1), evidence.value)
    rows |= {"se": standard_error(evidence), "bias": evidence.bias, "lower": lower, "upper": upper}
    rows["method"] = own.method

    change = difference_of(own, base, sampling)
    ruined, both, in_base = (by_row(grid, block) for block in (counts.ruined[k], counts.both[k], counts.ruined[0]))
    exactly = difference(ruined - both, in_base - both, sampling)
    paired = answers[k].paired & answers[0].paired & (evidence.paths > 0) & (base.evidence.paths > 0)
    bias = evidence.bias + base.evidence.bias
    for name, side in zip(exactly, (0, 0, -1, 1), strict=True):
        change[name][paired] = exactly[name][paired[: ruined.size]] + side * bias[paired]
    rows |= {name: np.zeros(len(grid)) for name in change} if k == 0 else change
    return _labels(variants[k], scenario, len(grid)) | rows


def capital_rows(variant: Variant, found: dict[str, Array], scenario: Scenario) -> dict[str, Array]:
    """The capital for each of one scenario's horizons."""
    t = variant.case.t
    return _labels(variant, scenario, t.size) | {"quantity": np.full(t.size, "capital", object), "t": t} | found


def stacked(parts: list[dict[str, Array]]) -> dict[str, Array]:
    """The tables one below another."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
