"""Monte Carlo: kernels, estimators and parallel runs."""

from ruinlab.sim.paths import sample_paths
from ruinlab.sim.result import Estimate, interval
from ruinlab.sim.ruins import Ruins, claims_a_path, sample_ruins
from ruinlab.sim.run.parallel import RunOptions
from ruinlab.sim.run.runner import LongRun
from ruinlab.sim.simulate import estimate, paths_within, simulate

__all__ = [
    "Estimate",
    "LongRun",
    "Ruins",
    "RunOptions",
    "claims_a_path",
    "estimate",
    "interval",
    "paths_within",
    "sample_paths",
    "sample_ruins",
    "simulate",
]
