"""The capital under each scenario: a quantile of the paired count, or a search where the target is too rare."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ruinlab.model import Array, Refusal
from ruinlab.sim import RunOptions
from ruinlab.sim.estimators.attritional import bias_at
from ruinlab.studies.capital.point import Point
from ruinlab.studies.capital.search import OnlyCounting, search
from ruinlab.studies.losses import ruin_can_come_by
from ruinlab.studies.quantile import Quantile
from ruinlab.studies.sampling import EarlyStop, Sampling
from ruinlab.studies.stress.answers import rare_paths, too_rare
from ruinlab.studies.stress.paired import Case, Counts

Columns = dict[str, Array]


def capital_of(cases: list[Case], counts: Counts, sampling: Sampling, estimator: str) -> list[Columns]:
    """For each case, by its t. Where a search fails or is cut short, the quantile stands, with its wide limits."""
    tables = [_counted(case, found, sampling) for case, found in zip(cases, counts.capitals(sampling), strict=True)]
    if estimator != "crude" and not cases[0].net.waits and too_rare(sampling.target, sampling.paths):
        # Each worker takes whole scenarios.
        alone = replace(
            sampling, paths=rare_paths(len(cases), sampling.paths), run=RunOptions(jobs=1), stop=EarlyStop()
        )
        with sampling.stop.caught():
            for k, table in enumerate(sampling.each(partial(_searched, alone), list(zip(cases, tables, strict=True)))):
                tables[k] = table
    return tables


def _counted(case: Case, found: Quantile, sampling: Sampling) -> Columns:
    value, se, lower, upper = (column[: case.t.size] for column in vars(found).values())
    bias, finite, p = np.zeros(case.t.size), np.isfinite(value), sampling.target
    # The ratio of the two standard errors is the slope of the capital in ψ.
    slope = np.where(np.isfinite(se), se / math.sqrt(p * (1 - p) / sampling.paths), value / p)
    bias[finite] = slope[finite] * bias_at(case.net, case.t[finite], case.event_rate, value[finite], p)
    return {"value": value, "se": se, "bias": bias, "lower": np.maximum(lower - bias, 0), "upper": upper + bias}


def _searched(sampling: Sampling, item: tuple[Case, Columns]) -> Columns:
    case, table = item[0], {name: column.copy() for name, column in item[1].items()}
    near = math.nan
    for k in np.flatnonzero(np.isfinite(table["value"]) & ruin_can_come_by(case.net, case.t)):
        with suppress(OnlyCounting, Refusal):
            found = search(Point(case.net, None, float(case.t[k])), sampling, near)
            if math.isfinite(near := float(found.value)):
                for name, column in table.items():
                    column[k] = getattr(found, name)
    return table
