"""What ruin looks like when it comes: the mean loss beyond the capital, the deficit and the time."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ruinlab.model import Array, Refusal
from ruinlab.model.ties import just_above
from ruinlab.sim.engine.stretches import Stretches
from ruinlab.studies.capital.found import paths_for
from ruinlab.studies.capital.fresh_paths import deficits_and_times, long_tail_values
from ruinlab.studies.capital.mean import Mean, MeansAt, large_claims_matter, left_empty, mean_of, with_own_error
from ruinlab.studies.capital.point import Point
from ruinlab.studies.capital.question import Question
from ruinlab.studies.capital.rare_means import rare_deficit_and_time, rare_tail_value
from ruinlab.studies.capital.remarks import MEANS
from ruinlab.studies.capital.routes import RARE, Solution, claims_a_path
from ruinlab.studies.capital.search import DEFAULT_PATHS
from ruinlab.studies.losses import is_large
from ruinlab.studies.sampling import Sampling

_FEWEST_RUINS, _MOST_RUINS, _MOST_CLAIMS = 300, 10_000, 1e8


def means_given_ruin(question: Question, solved: Solution, sampling: Sampling) -> dict[str, list[Mean]]:
    """Each mean's column, in the order of the flattened [u, t]. An early stop leaves some of them empty."""
    model, found, points = question.model, solved.found, list(question.points.values())
    value, searched, long = found.value.ravel(), solved.searched.ravel(), large_claims_matter(model)
    wanted = np.isfinite(value) & np.resize(question.by_chance, value.size)
    # Under a long tail the means are known so well, and rise so fast with the amount, that its own error counts.
    error = np.nan_to_num(found.se + found.bias, posinf=0).ravel() * long
    means = {name: [Mean()] * value.size for name in MEANS if question.u is None or name != "tail_value"}
    rare = searched & (sampling.target < RARE)
    fresh = sampling.at_most(paths_for(sampling.target, _MOST_RUINS))
    if solved.top is not None and not long:
        for row in np.flatnonzero(wanted & ~searched):
            means["tail_value"][row] = _tail_value(solved.top[:, row], points[row], value[row], sampling.target)
    claims = claims_a_path(question)
    # In a large book's plan, a short horizon's capital would keep a long one's paths on the true claims.
    apart = question.u is not None or ("plan" in model.features and is_large(model, claims, fresh.paths))
    plain = wanted & ~rare
    with sampling.stop.caught():
        # In a large book, a few thousand tilted paths tell more than the many that it takes to count some ruins.
        if not long and Stretches(model).light_tailed and is_large(model, claims, DEFAULT_PATHS):
            for row in np.flatnonzero(plain & searched & (sampling.estimator != "crude")):
                pair = rare_deficit_and_time(points[row], value[row], error[row], sampling)
                if not math.isnan(pair[0].value):
                    (means["deficit"][row], means["ruin_time"][row]), plain[row] = pair, False
        if solved.event_rate or not is_large(model, claims, fresh.paths):
            # Each premium needs paths of its own, so the rows share the work. Capitals share their paths.
            runs, fewest = (1, sampling.paths // 4) if question.u is None else (max(int(plain.sum()), 1), 0)
            affordable = int(_MOST_CLAIMS / (runs * (solved.horizon.events if solved.event_rate else claims)))
            fresh = fresh.at_most(max(affordable, fewest, paths_for(sampling.target, _FEWEST_RUINS)))
        for rows in _groups(points, plain, long, apart):
            sampling.stop.check()
            alike = [points[row] for row in rows]
            at_ruin = partial(deficits_and_times, fresh, event_rate=solved.event_rate)
            routes: dict[tuple[str, ...], MeansAt] = {("deficit", "ruin_time"): at_ruin}
            if solved.top is not None and long:
                routes["tail_value",] = partial(long_tail_values, fresh, solved.event_rate)
            for names, route in routes.items():
                try:
                    results = with_own_error(route, alike, value[rows], error[rows])
                except Refusal as refusal:  # the amount itself still stands
                    results = [(left_empty(str(refusal)),) * len(names)] * rows.size
                for row, result in zip(rows, results, strict=True):
                    for name, mean in zip(names, result, strict=True):
                        means[name][row] = mean
        sampling = replace(sampling, estimator="auto")  # the far tail may be beyond an estimator that was named
        for row in np.flatnonzero(wanted & searched):
            sampling.stop.check()
            if rare[row]:
                pair = rare_deficit_and_time(points[row], value[row], error[row], sampling)
                means["deficit"][row], means["ruin_time"][row] = pair
            if question.u is None:
                means["tail_value"][row] = rare_tail_value(points[row], value[row], sampling)
    return means


def _groups(points: list[Point], wanted: Array, long: bool, apart: bool) -> list[Array]:
    """The rows that can share their paths. Large claims are favoured to suit horizons within a factor of 4."""
    rows = np.flatnonzero(wanted)
    t = np.array([points[row].t for row in rows])
    longest = t[np.isfinite(t)].max(initial=1e-300)
    kind = np.where(np.isinf(t), -1, np.floor(np.log(longest / np.minimum(t, longest)) / math.log(4)) * long)
    kind = rows if apart else kind
    return [rows[kind == each] for each in np.unique(kind)]


def _tail_value(top: Array, point: Point, capital: float, target: float) -> Mean:
    """E[M | M > capital] from the largest maxima M. The second term of the variance is the capital's own error."""
    beyond = top[top > just_above(point.model, np.array(capital))]
    moves = math.sqrt(1 - target) * float(beyond.mean() - capital) if capital > point.least and beyond.size else 0.0
    return mean_of(beyond, extra_deviation=moves)
