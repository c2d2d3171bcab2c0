"""The capital for ruin at any time, beside that for a deficit at the end of the period alone."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ruinlab.model import Array, RiskModel
from ruinlab.studies.capital.path_counts import TooFewPaths, largest_of, planned
from ruinlab.studies.losses import LargestLosses
from ruinlab.studies.quantile import Quantile
from ruinlab.studies.sampling import Sampling


@dataclass(frozen=True, eq=False)
class BothCapitals:
    """The least capital, by t, if ruin counts at any time up to t, and if it counts only at t."""

    any_time: Quantile
    at_the_end: Quantile


def both_capitals(model: RiskModel, t: Array, sampling: Sampling) -> BothCapitals | None:
    """For ascending horizons that are finite and positive, whatever the model's own checks. None if cut short."""
    net = model.net
    cases = [(net.replace(check_every=None), t), *((net.replace(check_every=end), np.array([end])) for end in t)]
    try:
        losses = [planned(partial(LargestLosses, *case), sampling) for case in cases]
        claims = sum(each.horizon.claims for each in losses)
        largest = largest_of([each.sample for each in losses], sampling, claims=claims, columns=2 * t.size)
    except TooFewPaths:
        return None
    if largest.paths < sampling.paths:
        return None
    columns = vars(largest.quantile(sampling.target, sampling.level)).values()
    return BothCapitals(*(Quantile(*half) for half in zip(*(np.split(each, 2) for each in columns), strict=True)))
