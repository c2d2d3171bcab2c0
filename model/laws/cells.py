"""A function as polynomials on cells, which are halved wherever it is not smooth. Their integrals are exact."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ruinlab.model.checks import Array

_TERMS = 17
# Both ends are nodes, so that no jump can hide beside one.
_NODES = -np.cos(np.pi * np.arange(_TERMS) / (_TERMS - 1))
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1)).T
_MOST_NEW_CELLS = 2**13
# Only a kink or a jump makes a cell need so many halvings.
_DEPTH_OF_A_KINK = 8
_EPS = float(np.finfo(float).eps)


def halve_until_good(edges: Array, fit: Callable[[Array, Array, int], Sequence[Array]]) -> list[Array]:
    """Halve the cells between the ascending `edges` until all are good. Gives the final edges, and what `fit` found.

    `fit(left, right, depth)` gets the cells that so many halvings made: all the left halves, and then the right ones.
    It gives a mask of the good cells, followed by any arrays with a row for each cell.
    """
    left, right = edges[:-1], edges[1:]
    done: list[list[Array]] = []
    while left.size:
        good, *found = fit(left, right, len(done))
        done.append([column[good] for column in (left, *found)])
        middle = (left + (right - left) / 2)[~good]
        left, right = np.append(left[~good], middle), np.append(middle, right[~good])
    starts, *columns = (np.concatenate(column) for column in zip(*done, strict=True))
    order = np.argsort(starts)
    return [np.append(starts[order], edges[-1]), *(column[order] for column in columns)]


class Cells:
    """`function` between the ascending `edges`, to the share `error` of its value plus `floor` of the cell's left end.

    `misfit` is the absolute error that remains in each cell, and `depth` the number of halvings that made it.
    """

    def __init__(
        self, function: Callable[[Array], Array], edges: Array, error: float, floor: Callable[[Array], Array | float]
    ) -> None:
        def fit(left: Array, right: Array, depth: int) -> tuple[Array, ...]:
            width = right - left
            values = function(np.minimum(left[:, None] + width[:, None] * (_NODES + 1) / 2, right[:, None]).ravel())
            values = values.reshape(-1, _TERMS)
            terms = (values - values[:, :1]) @ _FIT
            terms[:, 0] += values[:, 0]
            misfit, height = abs(terms[:, -3:]).sum(axis=1), abs(values).max(axis=1)
            # The rounding of the argument moves the value by this much. The median slope is blind to a jump.
            blur = 32 * _EPS * (right / width) * np.median(abs(np.diff(values) / np.diff(_NODES)), axis=1)
            bad = (misfit > error * height + blur + floor(left) + 1e-305) & (width > 4 * _EPS * right)
            # A kink spoils one half of a cell. A small misfit in both, time after time, is the function's own noise.
            noisy = np.zeros(left.size, bool)
            if depth >= 2:
                noisy = np.tile((bad & (misfit < 1e-8 * height)).reshape(2, -1).all(axis=0), 2)
            if bad.sum() > _MOST_NEW_CELLS + edges.size or depth == 64:
                noisy = bad
            return ~bad | noisy, terms, misfit, noisy, np.full(left.size, depth)

        self.edges, terms, self.misfit, self._noisy, self.depth = halve_until_good(edges, fit)
        self._terms = np.ascontiguousarray(terms.T)

    def __call__(self, x: Array) -> Array:
        return self._series(self._terms, x)[0]

    def area_above(self, x: Array) -> Array:
        """The integral from x to the last edge."""
        terms, above = self._integrals
        inside, cell = self._series(terms, x)
        return np.where(x < self.edges[-1], np.maximum(inside, 0), 0.0) + above[cell]

    @property
    def area_error(self) -> float:
        return float(self.misfit @ np.diff(self.edges))

    @property
    def kinks(self) -> Array:
        """Where the halving closed in on a point: there, the number with the fewest digits."""
        runs = np.flatnonzero(np.diff(self.depth, prepend=-1, append=-1))
        depth = np.pad(self.depth[runs[:-1]], 1)
        found = []
        for k in np.flatnonzero(depth[1:-1] > np.maximum(np.maximum(depth[:-2], depth[2:]), _DEPTH_OF_A_KINK - 1)):
            if not self._noisy[runs[k] : runs[k + 1]].any():
                low, high = self.edges[runs[k : k + 2]]
                rounded = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 18))
                found.append(next(x for x in rounded if low <= x <= high))
        return np.array(found)

    @cached_property
    def _integrals(self) -> tuple[Array, Array]:
        """The series of the integral up to each cell's right end, and the integral from there on."""
        terms = -chebyshev.chebint(self._terms, lbnd=1) * np.diff(self.edges) / 2
        areas = np.maximum(chebyshev.chebval(-1.0, terms), 0)
        return terms, np.append(np.cumsum(areas[:0:-1])[::-1], 0.0)

    def _series(self, terms: Array, x: Array) -> tuple[Array, Array]:
        """Clenshaw's sum in the cell of each x, and that cell."""
        cell = np.searchsorted(self.edges[1:-1], x, side="right")
        left = self.edges[cell]
        twice = np.clip(4 * ((x - left) / (self.edges[cell + 1] - left)) - 2, -2, 2)
        last = before = np.zeros(x.shape)
        for row in terms[:0:-1]:
            last, before = row[cell] + twice * last - before, last
        return terms[0][cell] + twice / 2 * last - before, cell
