"""The laws by name. A new law is one module and one entry here.

A law that is made of other laws needs `as_law` itself, so it is not listed but marked `@registered`.
"""

from collections.abc import Mapping
from typing import Any, TypeVar

from ruinlab.model import checks
from ruinlab.model.errors import InputError
from ruinlab.model.laws import scipy_families
from ruinlab.model.laws.base import Law
from ruinlab.model.laws.burr import Burr
from ruinlab.model.laws.discrete import Discrete, Empirical
from ruinlab.model.laws.gamma import Erlang, Exponential, Gamma
from ruinlab.model.laws.generalized_pareto import GeneralizedPareto
from ruinlab.model.laws.lognormal import Lognormal
from ruinlab.model.laws.pareto import Lomax, Pareto
from ruinlab.model.laws.phase_type import PhaseType
from ruinlab.model.laws.scipy_law import Scipy
from ruinlab.model.laws.uniform import Uniform
from ruinlab.model.laws.weibull import Weibull

_CLASSES: list[type[Law]] = [
    *(Exponential, Gamma, Erlang, PhaseType, Lognormal),
    *(Lomax, Pareto, GeneralizedPareto, Burr, Weibull, Uniform, Discrete, Empirical, Scipy),
]
LAWS = {kind.law: kind for kind in _CLASSES}

LawClass = TypeVar("LawClass", bound=type[Law])


def registered(kind: LawClass) -> LawClass:
    """Let scenario files name this law, once `ruinlab.model` imports its module."""
    LAWS[kind.law] = kind
    return kind


def as_law(value: Any) -> Law:
    """A law from a Law, a scenario file's table, or a law of scipy.stats in either style."""
    if scipy_families.is_random_variable(value):
        from ruinlab.model.laws.scipy_variables import equivalent

        value = equivalent(value)
    if isinstance(value, Mapping):
        value = _from_table(dict(value))
    elif hasattr(value, "rvs"):
        value = Scipy.from_frozen(scipy_families.frozen(value))
    if not isinstance(value, Law):
        raise InputError(f"{checks.shown(value)} is not a law; give one such as Gamma(shape=2, rate=2)")
    return value.simplest() if isinstance(value, Scipy) else value


def _from_table(keys: dict[str, Any]) -> Law:
    if "law" not in keys:
        raise InputError(f"the key `law` is missing; choose from {', '.join(LAWS)}")
    if scipy_families.OWN_CLASS in keys:
        raise InputError(
            f"the law {checks.shown(keys[scipy_families.OWN_CLASS])} was defined in Python, and cannot be written "
            "to a file. To repeat the run, build the model in Python with that law"
        )
    kind = LAWS[checks.choice("law", keys.pop("law"), LAWS)]
    return checks.build(kind, f"the {kind.law} law", keys)
