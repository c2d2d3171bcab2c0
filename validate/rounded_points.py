"""A printed u, t or y that stands for all that rounds to it."""

import itertools
import math
from collections.abc import Callable, Mapping

import numpy as np

from ruinlab.model import Array, Grid

Points = dict[str, Array]
Columns = dict[str, Array]

_LEAST_DIGITS = 4
# Up to this size, one grid holds the points and all their corners.
_MOST_AT_ONCE = 50_000


def is_rounded(printed: Array, digits: Array) -> Array:
    """Where an axis has four significant digits or more and a fraction. 20.000 counts only beside such as 2.856."""
    long = np.isfinite(printed) & (digits >= _LEAST_DIGITS)
    whole = printed == np.floor(printed)
    fraction = long & ~whole
    whole_digits = np.floor(np.log10(np.maximum(printed, 1))) + 1
    return fraction | (long & (digits > whole_digits) & fraction.any())


def grid_of(points: Points, like: Grid) -> Grid:
    """The least grid that holds these points, and is otherwise `like` the given one."""
    y = None if np.isnan(points["y"]).all() else np.unique(points["y"][~np.isnan(points["y"])])
    quantities = list(dict.fromkeys(points["quantity"]))
    return like.replace(u=np.unique(points["u"]), t=np.unique(points["t"]), y=y, quantities=quantities)


def corners(points: Points, reach: Mapping[str, Array]) -> list[Points]:
    """The points moved to each corner of the boxes that they stand for, where the truth is least and greatest."""
    axes = [axis for axis, half in reach.items() if half.any()]
    if not axes:
        return []
    return [
        points | {axis: points[axis] + sign * reach[axis] for axis, sign in zip(axes, signs, strict=True)}
        for signs in itertools.product((-1, 1), repeat=len(axes))
    ]


def at_each(places: list[Points], like: Grid, evaluate: Callable[[Grid, Points], Columns]) -> list[Columns]:
    """`evaluate` at several sets of points of one size, in one call unless their joint grid would be large."""
    joined = {name: np.concatenate([points[name] for points in places]) for name in places[0]}
    if math.prod(np.unique(joined[axis]).size for axis in "uty") > _MOST_AT_ONCE:
        return [evaluate(grid_of(points, like), points) for points in places]
    found = {name: np.split(x, len(places)) for name, x in evaluate(grid_of(joined, like), joined).items()}
    return [{name: parts[k] for name, parts in found.items()} for k in range(len(places))]
