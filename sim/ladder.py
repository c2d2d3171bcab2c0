"""The record losses of a Poisson model without real interest (Pollaczek and Khinchine).

A further record comes with probability 1 / (1 + loading), and beats the last by an integrated-tail amount.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from ruinlab.model import Array, RiskModel


def records(model: RiskModel, rng: Generator, loss: Array, top: float) -> Iterator[tuple[Array, Array]]:
    """Yield (paths, their loss) at the start and at each later record, up to each path's first above `top`."""
    paths = np.arange(loss.size)
    while paths.size:
        yield paths, loss
        onward = (loss <= top) & (rng.random(paths.size) * (1 + model.loading) < 1)
        paths = paths[onward]
        loss = loss[onward] + model.claims.sample_ladder(rng, paths.size)
