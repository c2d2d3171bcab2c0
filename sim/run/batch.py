"""Sums over paths, with all that turns them into estimates, and the joining of independent ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from ruinlab.model import Array, Query
from ruinlab.sim.scores.tally import Evidence, RatioTally, Tally


@dataclass(frozen=True)
class Batch:
    """The paths that one estimator has run, out of the `due` that a whole run would take, `chunk` to a stream.

    It needs neither the estimator nor the plan that made it. Each array has an entry for each of `points`, which are
    numbered as by `point_numbers`. `method` holds names, and `Evidence.of` explains the other arrays.
    """

    chunk: int
    due: int
    points: Array
    method: Array
    counted: Array
    unit: Array
    ceiling: Array
    suspect: Array
    neglected: Array
    tally: Tally | None = None
    finished: bool = False
    bias: Array | None = None

    @property
    def paths(self) -> int:
        return self.tally.paths if self.tally else 0

    def is_planned_as(self, other: "Batch") -> bool:
        """Sums in one unit must never be added to sums in another. The tolerance hides a library's last bits."""
        return (
            (self.chunk, self.due) == (other.chunk, other.due)
            and np.array_equal(self.method, other.method)
            and np.array_equal(self.points, other.points)
            and np.allclose(self.unit, other.unit, rtol=1e-9, atol=0)
        )


def point_numbers(queries: Sequence[Query]) -> dict[str, Array]:
    """By quantity, an array of its query's shape. The numbers run on from one quantity to the next."""
    starts = np.cumsum([0, *(math.prod(query.shape) for query in queries)])
    return {q.quantity: np.arange(starts[k], starts[k + 1]).reshape(q.shape) for k, q in enumerate(queries)}


def shares_done(batches: Sequence[Batch], points: Array) -> Array:
    """How much of the work due at each point the batches have done between them. From 1 up, it is finished."""
    shares = (np.isin(points, batch.points) * (batch.finished or batch.paths / batch.due) for batch in batches)
    return sum(shares, np.zeros(points.shape))


def joined(batches: Sequence[Batch], points: Array) -> tuple[Evidence, Array]:
    """The evidence of all the paths at each of the ascending `points`, and the names of the methods behind it.

    The batches are pooled as one sample, with the largest bias of any. With no path, the value is NaN.
    """
    begun = [batch for batch in batches if batch.tally]
    seen = dict.fromkeys(chain.from_iterable(batch.method.tolist() for batch in begun))
    methods = {name: _pooled(begun, points, {name: np.ones(points.size, bool)}) for name in seen}
    if len(methods) == 1:
        ((name, evidence),) = methods.items()
        return evidence, np.where(evidence.paths > 0, name, "").astype(object)
    # Counted paths that saw next to nothing would only dilute a sound estimate of a rare event.
    sound = {name: (each.paths > 0) & ~each.doubtful for name, each in methods.items()}
    none_is_sound = ~np.any(list(sound.values()), axis=0)
    used = {name: sound[name] | (none_is_sound & (each.paths > 0)) for name, each in methods.items()}
    names = np.full(points.size, "", object)
    for name, where in used.items():
        names[where] += np.where(names[where] == "", name, f"+{name}").astype(object)
    return _pooled(begun, points, used), names


def _pooled(batches: Sequence[Batch], points: Array, used: dict[str, Array]) -> Evidence:
    """`used` marks, for each method, the points at which its paths count."""
    paths, counted, suspect = np.zeros(points.size, np.int64), np.ones(points.size, bool), np.zeros(points.size, bool)
    total, squares, largest, unit, ceiling, neglected, bias = np.zeros((7, points.size))
    (ruins, ruin_squares, products), given_ruin = np.zeros((3, points.size)), np.zeros(points.size, bool)
    for batch in batches:
        assert batch.tally
        here = np.minimum(np.searchsorted(points, batch.points), points.size - 1)
        own = (points[here] == batch.points) & np.any([(batch.method == n) & used[n][here] for n in used], axis=0)
        k = here[own]
        common = np.maximum(unit[k], batch.unit[own])
        old, new = unit[k] / common, batch.unit[own] / common
        total[k] = old * total[k] + new * batch.tally.total[own]
        squares[k] = old**2 * squares[k] + new**2 * batch.tally.squares[own]
        largest[k] = np.maximum(old * largest[k], new * batch.tally.largest[own])
        if isinstance(batch.tally, RatioTally):
            ruins[k], given_ruin[k] = old * ruins[k] + new * batch.tally.ruins[own], True
            ruin_squares[k] = old**2 * ruin_squares[k] + new**2 * batch.tally.ruin_squares[own]
            products[k] = old**2 * products[k] + new**2 * batch.tally.products[own]
        ceiling[k] = np.maximum(ceiling[k], batch.ceiling[own])
        neglected[k] = np.maximum(neglected[k], batch.neglected[own])
        bias[k] = np.maximum(bias[k], 0.0 if batch.bias is None else batch.bias[own])
        unit[k] = common
        paths[k] += batch.paths
        counted[k] &= batch.counted[own]
        suspect[k] |= batch.suspect[own]
    with np.errstate(divide="ignore", invalid="ignore"):
        tally = Tally(paths, total, squares, largest)  # type: ignore[arg-type]
        scales = counted & (paths > 0), unit, ceiling, suspect, neglected, bias
        evidence = Evidence.of(tally, *scales)
        if given_ruin.any():
            ratios = RatioTally(**vars(tally), ruins=ruins, ruin_squares=ruin_squares, products=products)
            evidence = evidence.but(given_ruin, Evidence.of_ratio(ratios, *scales))
    return replace(evidence, unseen=np.where(paths > 0, evidence.unseen, 0.0))
