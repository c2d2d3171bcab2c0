"""The capital for ruin at any time, beside that for a deficit at the end of the period alone."""

import numpy as np

from ruinlab.model import Array, RiskModel, Settings
from ruinlab.studies.capital.found import Found
from ruinlab.studies.capital.path_counts import TooFewPaths
from ruinlab.studies.capital.routes import Question, solution
from ruinlab.studies.sampling import Sampling


def at_any_time(model: RiskModel, t: Array, settings: Settings, sampling: Sampling) -> Found | None:
    """The least capital by [0, t], whatever the model's own checks. None if cut short."""
    try:
        found = solution(Question(model.net.replace(check_every=None), None, t), settings, sampling).found
    except TooFewPaths:
        return None
    return None if sampling.stop.reason else found


def at_the_end(model: RiskModel, t: Array, settings: Settings, sampling: Sampling) -> Found | None:
    """The same if ruin counts only at t, for horizons that are finite and positive."""
    found = Found.empty((1, t.size))
    for k, end in enumerate(t):
        try:
            one = solution(Question(model.net.replace(check_every=end), None, np.array([end])), settings, sampling)
        except TooFewPaths:
            return None
        if sampling.stop.reason:
            return None
        found.put((0, k), one.found)
    return found
