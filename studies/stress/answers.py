"""The rows and the capital of each scenario: from the paired count where that will do, and else by weighted paths."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ruinlab.model import Array, Grid, Refusal, RiskModel, Settings
from ruinlab.sim import RunOptions
from ruinlab.sim.engine.stretches import Stretches
from ruinlab.sim.estimators.attritional import bias_at
from ruinlab.sim.trust import withheld
from ruinlab.studies.capital.point import Point
from ruinlab.studies.capital.search import OnlyCounting, search
from ruinlab.studies.quantile import Quantile
from ruinlab.studies.sampling import EarlyStop, Sampling
from ruinlab.studies.stress.batched import BATCHES, Estimates, in_batches
from ruinlab.studies.stress.paired import Case, Counts, counted, strict_level, with_assets
from ruinlab.studies.stress.variants import Variant
from ruinlab.studies.terms import ruin_can_come_by

PSI = "ruin_probability"
_RARE, _FEW_RUINS = 1e-3, 100
# A weighted path tells far more than a counted one. The scenarios share the first number, within the other two.
_RARE_PATHS_IN_ALL, _FEWEST_RARE_PATHS, _MOST_RARE_PATHS = 400_000, 2000, 20_000
Columns = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Answer:
    """One scenario, by row of the grid. `paired` marks the rows from the paired count, and NaN those not run.

    `withheld` counts the rare-event estimates that could not be trusted, and were set aside. `unruined`
    counts the values given ruin that had too few ruins, or none.
    """

    estimates: Estimates
    paired: Array
    failures: tuple[str, ...] = ()
    withheld: int = 0
    unruined: int = 0


def too_rare(psi: Array | float, paths: int) -> Array:
    """Whether a count of so many paths would say too little, and a rare-event estimator would be chosen."""
    return np.asarray(psi < min(_RARE, _FEW_RUINS / paths))


def only_counted(model: RiskModel, estimator: str) -> bool:
    """Whether no rare-event estimator may be used."""
    return estimator == "crude" or bool(model.waits and not Stretches(model.net).light_tailed)


def rare_paths(scenarios: int, paths: int) -> int:
    """The paths for a point that is too rare to count."""
    return min(max(_RARE_PATHS_IN_ALL // scenarios, _FEWEST_RARE_PATHS), _MOST_RARE_PATHS, paths)


def by_row(grid: Grid, block: Array) -> Array:
    """From [u, t] on the ascending axes to the rows of ψ, which are the first of the grid."""
    return np.asarray(block[np.ix_(*(np.unique(axis, return_inverse=True)[1] for axis in (grid.u, grid.t)))].ravel())


def answers_for(
    variants: list[Variant], counts: Counts, grid: Grid, sampling: Sampling, settings: Settings
) -> list[Answer]:
    """`settings` has the estimator, and any rel_error with its ceiling. An early stop leaves the rest as counted."""
    points = grid.u.size * grid.t.size
    quantity = grid.rows({q.quantity: {} for q in grid.queries(variants[0].case.net)})["quantity"]
    answers = []
    for variant, ruined in zip(variants, counts.ruined, strict=True):
        evidence = counted(variant.case, np.unique(grid.u), ruined, sampling)
        evidence = replace(evidence, **{name: by_row(grid, block) for name, block in vars(evidence).items()})
        method = np.where(evidence.paths > 0, variant.case.method, "certain").astype(object)
        psi = Estimates(quantity[:points], evidence, method, np.zeros((points, BATCHES)))
        answers.append(Answer(Estimates.empty(quantity).with_rows(np.arange(points), psi), quantity == PSI))

    usual = replace(settings, seed=sampling.seed, paths=settings.paths if settings.rel_error else sampling.paths)
    rare = usual if settings.rel_error else replace(usual, paths=rare_paths(len(variants), sampling.paths))
    pairs = enumerate(zip(variants, answers, strict=True))
    todo = [(k, v.case, a) for k, (v, a) in pairs if len(grid) > points or _weak(v.case, a, usual).any()]
    if todo:
        with sampling.stop.caught():
            for k, answer in sampling.each(partial(_finished, grid, usual, rare), todo):
                answers[k] = answer
    if answers[0].failures:
        raise Refusal(answers[0].failures[0])
    return answers


def _weak(case: Case, answer: Answer, settings: Settings) -> Array:
    """The rows that the count serves badly, and another estimator may serve better."""
    evidence = answer.estimates.evidence
    simulated = answer.paired & (evidence.paths > 0)
    if only_counted(case.net, settings.estimator):
        return np.zeros(simulated.shape, bool)
    rare = too_rare(evidence.value, max(int(evidence.paths.max()), 1))
    return np.asarray(simulated & (rare | (evidence.bias > np.maximum(evidence.se, 1 / np.maximum(evidence.paths, 1)))))


def _finished(grid: Grid, usual: Settings, rare: Settings, item: tuple[int, Case, Answer]) -> tuple[int, Answer]:
    k, case, answer = item
    estimates, paired, grid = answer.estimates, answer.paired.copy(), with_assets(grid, case.assets)
    points = grid.rows({name: {} for name in grid.quantities})
    failures: list[str] = []
    unruined = 0
    if (weak := np.flatnonzero(_weak(case, answer, usual))).size:
        # Where the fault is the bias, plain paths are needed, and so as many as usual.
        settings = rare if too_rare(estimates.evidence.value[weak], usual.paths or 1).all() else usual
        rows, better = _improved(case.net, grid, weak, estimates, settings)
        estimates, paired[rows] = estimates.with_rows(rows, better), False
    if others := grid.quantities[1:]:
        own = grid.replace(quantities=others, t=grid.t[np.isin(grid.t, case.t)])
        found, failures = _other_quantities(case.net, own, usual)
        # A refused quantity has no method either.
        unruined = int(np.sum(np.isnan(found.evidence.value) & (found.method != "")))
        estimates = estimates.with_rows((estimates.quantity != PSI) & np.isin(points["t"], case.t), found)
    # Such a ψ goes back to its count, whose interval holds. Any other quantity goes back to having no value.
    unsafe = withheld(estimates.evidence, points | {"method": estimates.method})[0]
    # A value given ruin may fall as t grows, and has been judged already.
    unsafe &= (estimates.quantity == PSI) | (not grid.given_ruin)
    estimates, paired[unsafe] = estimates.with_rows(unsafe, answer.estimates.at(unsafe)), answer.paired[unsafe]
    return k, Answer(estimates, paired, tuple(failures), int(unsafe.sum()), unruined)


def _improved(net: RiskModel, grid: Grid, weak: Array, old: Estimates, settings: Settings) -> tuple[Array, Estimates]:
    """Those of the `weak` rows that another estimator gives a narrower interval, and its estimates."""
    (u, i), (t, j) = (
        np.unique(axis[place], return_inverse=True)
        for axis, place in zip((grid.u, grid.t), np.divmod(weak, grid.t.size), strict=True)
    )
    try:
        new = in_batches(net, Grid(u=u, t=t), settings, i * t.size + j).at(i * t.size + j)
    except Refusal:
        return weak[:0], old.at(weak[:0])
    (low, high), (lower, upper) = new.limits(0.95), old.at(weak).limits(0.95)
    # To choose between two plain counts by their widths would favour the lower.
    other_kind = np.isnan(new.evidence.hits) | (old.evidence.bias[weak] > 0)
    better = other_kind & (high - low < upper - lower)
    return weak[better], new.at(better)


def _other_quantities(net: RiskModel, grid: Grid, settings: Settings) -> tuple[Estimates, list[str]]:
    """What this model refuses is NaN, with the reason: a whole quantity, or only its t = inf."""
    with suppress(Refusal):
        return in_batches(net, grid, settings), []
    rows, finite = grid.rows({name: {} for name in grid.quantities}), np.isfinite(grid.t)
    found, failures = Estimates.empty(rows["quantity"]), []
    for name in grid.quantities:
        one, own = grid.replace(quantities=name), rows["quantity"] == name
        try:
            found = found.with_rows(own, in_batches(net, one, settings))
        except Refusal as error:
            reason = f"for {name} only, {error}"
            if finite.any() and not finite.all():
                with suppress(Refusal):
                    shorter = in_batches(net, one.replace(t=one.t[finite]), settings)
                    found = found.with_rows(own & np.isfinite(rows["t"]), shorter)
                    reason = f"for {name} at t = inf only, {error}"
            failures.append(reason)
    return found, failures


def capital_of(cases: list[Case], counts: Counts, sampling: Sampling, estimator: str) -> list[Columns]:
    """For each case, by its t. Where a search fails or is cut short, the quantile stands, with its wide limits."""
    strict = counts.capitals(replace(sampling, level=strict_level(cases)))
    tables = [_counted_capital(*each, sampling) for each in zip(cases, counts.capitals(sampling), strict, strict=True)]
    if not only_counted(cases[0].net, estimator) and too_rare(sampling.target, sampling.paths):
        # Each worker takes whole scenarios.
        alone = replace(
            sampling, paths=rare_paths(len(cases), sampling.paths), run=RunOptions(jobs=1), stop=EarlyStop()
        )
        with sampling.stop.caught():
            for k, table in enumerate(
                sampling.each(partial(_searched_capital, alone), list(zip(cases, tables, strict=True)))
            ):
                tables[k] = table
    return tables


def _counted_capital(case: Case, found: Quantile, strict: Quantile, sampling: Sampling) -> Columns:
    value, se, lower, upper = (column[: case.t.size] for column in vars(found).values())
    bias, finite, p = np.zeros(case.t.size), np.isfinite(value), sampling.target
    # The ratio of the two standard errors is the slope of the capital in ψ.
    slope = np.where(np.isfinite(se), se / math.sqrt(p * (1 - p) / sampling.paths), value / p)
    bias[finite] = slope[finite] * bias_at(case.net, case.t[finite], case.event_rate, case.assets * value[finite], p)
    table = {"value": value, "se": se, "bias": bias, "lower": np.maximum(lower - bias, 0), "upper": upper + bias}
    return table | {"strict_lower": strict.lower[: bias.size] - bias, "strict_upper": strict.upper[: bias.size] + bias}


def _searched_capital(sampling: Sampling, item: tuple[Case, Columns]) -> Columns:
    case, table = item[0], {name: column.copy() for name, column in item[1].items()}
    near = math.nan
    for k in np.flatnonzero(np.isfinite(table["value"]) & (case.t > 0) & ruin_can_come_by(case.net, case.t)):
        with suppress(OnlyCounting, Refusal):
            found = search(Point(case.net, None, float(case.t[k])), sampling, near)
            if math.isfinite(near := float(found.value)):
                for name, column in table.items():
                    column[k] = getattr(found, name) / case.assets
    return table
