"""What is asked: claim laws, the risk model, the grid, scenario files, and the result type."""

from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError, Refusal, RuinlabWarning
from ruinlab.model.grid import Grid, Query
from ruinlab.model.laws.base import Law
from ruinlab.model.laws.burr import Burr
from ruinlab.model.laws.capped import Capped
from ruinlab.model.laws.discrete import Discrete, Empirical
from ruinlab.model.laws.gamma import Erlang, Exponential, Gamma
from ruinlab.model.laws.generalized_pareto import GeneralizedPareto
from ruinlab.model.laws.lognormal import Lognormal
from ruinlab.model.laws.mixture import Mixture
from ruinlab.model.laws.pareto import Lomax, Pareto
from ruinlab.model.laws.phase_type import PhaseType
from ruinlab.model.laws.scipy_law import Scipy
from ruinlab.model.laws.truncated import Spliced, Truncated
from ruinlab.model.laws.uniform import Uniform
from ruinlab.model.laws.weibull import Weibull
from ruinlab.model.reinsurance import Reinsurance
from ruinlab.model.result import Result
from ruinlab.model.risk_model import RiskModel
from ruinlab.model.scenario import Scenario, load_scenario
from ruinlab.model.settings import Settings

__all__ = [
    "Array",
    "Burr",
    "Capped",
    "Discrete",
    "Empirical",
    "Erlang",
    "Exponential",
    "Gamma",
    "GeneralizedPareto",
    "Grid",
    "InputError",
    "Law",
    "Lognormal",
    "Lomax",
    "Mixture",
    "Pareto",
    "PhaseType",
    "Query",
    "Refusal",
    "Reinsurance",
    "Result",
    "RiskModel",
    "RuinlabWarning",
    "Scenario",
    "Scipy",
    "Settings",
    "Spliced",
    "Truncated",
    "Uniform",
    "Weibull",
    "load_scenario",
]
