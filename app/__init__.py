"""Monte Carlo simulation and validation for insurance ruin theory.

Names load on first use, so that `ruinlab --help` does not wait for NumPy, SciPy or Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ruinlab.analytic import *  # noqa: F403
    from ruinlab.model import *  # noqa: F403
    from ruinlab.sim import *  # noqa: F403
    from ruinlab.validate import *  # noqa: F403

__version__ = "1.0.0"

_HOMES = {
    "model": (
        *("RiskModel", "Reinsurance", "Result", "Scenario", "load_scenario", "InputError", "Refusal", "RuinlabWarning"),
        *("Discrete", "Empirical", "Erlang", "Exponential", "Gamma", "Lognormal", "Lomax", "Mixture"),
        *("Pareto", "PhaseType", "Scipy", "Uniform", "Weibull"),
    ),
    "sim": ("simulate", "sample_paths"),
    "analytic": (
        "exact",
        "methods",
        "adjustment_coefficient",
        "ruin_time_transform",
        "surplus_joint_density",
        "ultimate_horizon",
    ),
    "validate": ("compare", "literature"),
    "sim.capital": ("capital",),
    "validate.fit": ("fit",),
    "validate.stress": ("stress",),
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    if name == "testing":
        return import_module("ruinlab.testing")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"ruinlab.{home}"), name)
    raise AttributeError(f"module 'ruinlab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
