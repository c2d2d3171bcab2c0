"""Monte Carlo simulation and validation for insurance ruin theory.

Names load on first use, so that `ruinlab --help` does not wait for NumPy, SciPy or Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.2.0"

_HOMES = {
    "model": (
        *("RiskModel", "Reinsurance", "Result", "Scenario", "load_scenario", "InputError", "Refusal", "RuinlabWarning"),
        *("Discrete", "Empirical", "Erlang", "Exponential", "Gamma", "Lognormal", "Lomax", "Mixture"),
        *("Law", "Pareto", "PhaseType", "Scipy", "Uniform", "Weibull"),
        *("Burr", "Capped", "GeneralizedPareto", "Spliced", "Truncated"),
    ),
    "simulation": ("simulate",),
    "evaluation": ("exact",),
    "sim": ("sample_paths",),
    "analytic": (
        "methods",
        "adjustment_coefficient",
        "ruin_time_transform",
        "surplus_joint_density",
        "ultimate_horizon",
    ),
    "validate": ("compare",),
    "published": ("literature",),
    "studies.capital": ("capital",),
    "studies.fit": ("fit",),
    "studies.stress": ("stress",),
}

if TYPE_CHECKING:
    from ruinlab import testing as testing
    from ruinlab.analytic import adjustment_coefficient as adjustment_coefficient
    from ruinlab.analytic import methods as methods
    from ruinlab.analytic import ruin_time_transform as ruin_time_transform
    from ruinlab.analytic import surplus_joint_density as surplus_joint_density
    from ruinlab.analytic import ultimate_horizon as ultimate_horizon
    from ruinlab.evaluation import exact as exact
    from ruinlab.model import Burr as Burr
    from ruinlab.model import Capped as Capped
    from ruinlab.model import Discrete as Discrete
    from ruinlab.model import Empirical as Empirical
    from ruinlab.model import Erlang as Erlang
    from ruinlab.model import Exponential as Exponential
    from ruinlab.model import Gamma as Gamma
    from ruinlab.model import GeneralizedPareto as GeneralizedPareto
    from ruinlab.model import InputError as InputError
    from ruinlab.model import Law as Law
    from ruinlab.model import Lognormal as Lognormal
    from ruinlab.model import Lomax as Lomax
    from ruinlab.model import Mixture as Mixture
    from ruinlab.model import Pareto as Pareto
    from ruinlab.model import PhaseType as PhaseType
    from ruinlab.model import Refusal as Refusal
    from ruinlab.model import Reinsurance as Reinsurance
    from ruinlab.model import Result as Result
    from ruinlab.model import RiskModel as RiskModel
    from ruinlab.model import RuinlabWarning as RuinlabWarning
    from ruinlab.model import Scenario as Scenario
    from ruinlab.model import Scipy as Scipy
    from ruinlab.model import Spliced as Spliced
    from ruinlab.model import Truncated as Truncated
    from ruinlab.model import Uniform as Uniform
    from ruinlab.model import Weibull as Weibull
    from ruinlab.model import load_scenario as load_scenario
    from ruinlab.published import literature as literature
    from ruinlab.sim import sample_paths as sample_paths
    from ruinlab.simulation import simulate as simulate
    from ruinlab.studies.capital import capital as capital
    from ruinlab.studies.fit import fit as fit
    from ruinlab.studies.stress import stress as stress
    from ruinlab.validate import compare as compare
else:
    # Hidden from type checkers, which would read `__all__` as empty and let any misspelt name pass.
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
