"""Monte Carlo: kernels, estimators and parallel runs."""

from ruinlab.sim.paths import sample_paths
from ruinlab.sim.result import Estimate, interval
from ruinlab.sim.runner import RunOptions
from ruinlab.sim.simulate import estimate, simulate

__all__ = ["Estimate", "RunOptions", "estimate", "interval", "sample_paths", "simulate"]
