"""Answers every row of every scenario: from the paired count where that will do, and else from `in_batches`."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ruinlab.model import Array, Grid, Refusal, RiskModel, Settings
from ruinlab.studies.sampling import Sampling
from ruinlab.studies.stress.batched import BATCHES, Estimates, in_batches
from ruinlab.studies.stress.paired import Case, Counts, counted
from ruinlab.studies.stress.variants import Variant

PSI = "ruin_probability"
_RARE, _FEW_RUINS = 1e-3, 100
# A weighted path tells far more than a counted one. The scenarios share the first number, within the other two.
_RARE_PATHS_IN_ALL, _FEWEST_RARE_PATHS, _MOST_RARE_PATHS = 400_000, 2000, 20_000


@dataclass(frozen=True, eq=False)
class Answer:
    """One scenario, by row of the grid. `paired` marks the rows from the paired count, and NaN those not run."""

    estimates: Estimates
    paired: Array
    failures: tuple[str, ...] = ()


def too_rare(psi: Array | float, paths: int) -> Array:
    """Whether a count of so many paths would say too little, and a rare-event estimator would be chosen."""
    return np.asarray(psi < min(_RARE, _FEW_RUINS / paths))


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
    if settings.estimator == "crude" or case.net.waits:
        return np.zeros(simulated.shape, bool)
    rare = too_rare(evidence.value, max(int(evidence.paths.max()), 1))
    return np.asarray(simulated & (rare | (evidence.bias > np.maximum(evidence.se, 1 / np.maximum(evidence.paths, 1)))))


def _finished(grid: Grid, usual: Settings, rare: Settings, item: tuple[int, Case, Answer]) -> tuple[int, Answer]:
    k, case, answer = item
    estimates, paired = answer.estimates, answer.paired.copy()
    failures: list[str] = []
    if (weak := np.flatnonzero(_weak(case, answer, usual))).size:
        # Where the fault is the bias, plain paths are needed, and so as many as usual.
        settings = rare if too_rare(estimates.evidence.value[weak], usual.paths or 1).all() else usual
        rows, better = _improved(case.net, grid, weak, estimates, settings)
        estimates, paired[rows] = estimates.with_rows(rows, better), False
    if others := grid.quantities[1:]:
        found, failures = _other_quantities(case.net, grid.replace(quantities=others), usual)
        estimates = estimates.with_rows(np.flatnonzero(estimates.quantity != PSI), found)
    return k, Answer(estimates, paired, tuple(failures))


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
    try:
        return in_batches(net, grid, settings), []
    except Refusal:
        pass
    parts, failures = [], []
    for name in grid.quantities:
        one = grid.replace(quantities=name)
        found = Estimates.empty(np.full(len(one), name, object))
        try:
            found = in_batches(net, one, settings)
        except Refusal as error:
            reason = f"for {name} only, {error}"
            if (finite := np.isfinite(one.t)).any() and not finite.all():
                try:
                    rows = np.flatnonzero(np.tile(finite.repeat(len(one) // one.u.size // one.t.size), one.u.size))
                    found = found.with_rows(rows, in_batches(net, one.replace(t=one.t[finite]), settings))
                    reason = f"for {name} at t = inf only, {error}"
                except Refusal:
                    pass
            failures.append(reason)
        parts.append(found)
    whole = Estimates.empty(np.concatenate([part.quantity for part in parts]))
    for part in parts:
        whole = whole.with_rows(whole.quantity == part.quantity[0], part)
    return whole, failures
