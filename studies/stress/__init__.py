"""Stress tests: shocks, sweeps and reverse stress, on common random numbers."""

from ruinlab.studies.stress.from_python import stress
from ruinlab.studies.stress.result import Stress, write_stress
from ruinlab.studies.stress.running import stress_scenario

__all__ = ["Stress", "stress", "stress_scenario", "write_stress"]
