"""A mean given ruin, with its standard error or the reason why it has none."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ruinlab.model import Array, RiskModel
from ruinlab.model.features import OWN_RATES, YEARLY_TERMS
from ruinlab.sim.engine.size_bias import has_long_tail, is_long_tailed
from ruinlab.studies.capital.found import FEWEST_BEYOND
from ruinlab.studies.capital.point import Point
from ruinlab.studies.terms import uncovered_laws

# If one path holds this share of the sum of squares, the variance is not yet known.
_ONE_PATH_SHARE = 0.25

MeansAt = Callable[[list[Point], Array], list[tuple["Mean", ...]]]
"""From some points and an amount for each, their means."""


@dataclass(frozen=True)
class Mean:
    """A mean with its standard error. `remark` says why either needs care."""

    value: float = math.nan
    se: float = math.nan
    remark: str = ""


def left_empty(reason: str) -> Mean:
    return Mean(remark=f"is left empty, because {reason}")


INFINITE = Mean(math.inf, 0.0, "is infinite, because the claims' tail is too heavy")
_SHAKY = "rests on a few large values, so its standard error is unreliable"
ROUGH = left_empty("the rare-event estimators give it too roughly")


def with_own_error(means_at: MeansAt, points: list[Point], amounts: Array, errors: Array) -> list[tuple[Mean, ...]]:
    """Each standard error takes in how far the mean moves with the amount's error, on the same random numbers."""
    if not errors.any():
        return means_at(points, amounts)
    if points[0].u is None:
        both = means_at(points * 2, np.append(amounts, amounts + 2 * errors))
    else:
        both = means_at(points, amounts) + means_at(points, amounts + 2 * errors)

    def widened(mean: Mean, moved: Mean) -> Mean:
        shift = (moved.value - mean.value) / 2
        return replace(mean, se=math.hypot(mean.se, shift)) if math.isfinite(shift) else mean

    return [tuple(map(widened, both[k], both[k + len(points)])) for k in range(len(points))]


def mean_of(sample: Array, log_weight: Array | None = None, extra_deviation: float = 0.0) -> Mean:
    weights = np.ones(sample.size) if log_weight is None else np.exp(log_weight - log_weight.max(initial=-math.inf))
    if not sample.size or effective_ruins(weights) < FEWEST_BEYOND / 2:
        return left_empty("too few paths were ruined")
    if np.ptp(sample) == 0:
        # As when there is one check, whose time the engine holds a hair early.
        return Mean(float(f"{sample[0]:.11g}"), 0.0)
    mean = float(np.average(sample, weights=weights))
    deviations = (sample - mean) * (weights / weights.mean())
    # Under inflation, discounted amounts can be too large to square.
    scale = float(np.abs(deviations).max()) or 1.0
    squares = (deviations / scale) ** 2
    se = math.hypot(scale * math.sqrt(squares.sum() / (sample.size - 1)), extra_deviation) / math.sqrt(sample.size)
    return Mean(mean, se, _SHAKY if squares.max() > _ONE_PATH_SHARE * squares.sum() else "")


def effective_ruins(weights: Array) -> float:
    """The number of equally weighted ruins that would tell as much."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def blurred(mean: Mean, share: float) -> Mean:
    """With a further error, as a share of the value. A mean that is certain stays so."""
    return replace(mean, se=math.hypot(mean.se, share * mean.value)) if mean.se > 0 else mean


def large_claims_matter(model: RiskModel) -> bool:
    """Whether a few large claims can carry a mean."""
    if model.features & (OWN_RATES | YEARLY_TERMS):  # such lines are drawn apart, each from its own law
        return any(map(has_long_tail, uncovered_laws(model, math.inf)))
    return is_long_tailed(model)
