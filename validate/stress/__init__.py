"""Stress tests: shocks, sweeps and reverse stress, on common random numbers."""

from ruinlab.validate.stress.result import Stress
from ruinlab.validate.stress.running import stress, stress_scenario

__all__ = ["Stress", "stress", "stress_scenario"]
