"""A law of claims split into its atoms and the rest, for the deficit's density.

An atom x leaves a deficit y from the surplus x - y alone. So it adds its chance, times the claim rate, times the mean
time that the surplus spends at x - y for a unit of money. The density jumps where x - y is the initial surplus, and is
taken as continuous from the right in y.
"""

import numpy as np

from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.model import Array, Law

TIE = 1 + 8 * EPS
"""An atom that is at most this factor above u + y counts as equal to it, as 0.8 does to 0.7 + 0.1."""


def only_atoms(law: Law) -> bool:
    return abs(law.atoms[1].sum() - 1) <= 1e-13


def atoms_tail(values: Array, chances: Array, x: Array) -> Array:
    """The sum of the chances of the values above x."""
    return np.append(np.cumsum(chances[::-1])[::-1], 0.0)[np.searchsorted(values, x, side="right")]


def continuous_tail(law: Law, x: Array) -> Array:
    """The chance of a claim above x that is not an atom."""
    values, chances = law.atoms
    return np.maximum(law.tail(x) - atoms_tail(values, chances, x), 0)
