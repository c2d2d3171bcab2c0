"""SciPy's newer laws, which it calls random variables, as the frozen laws that the rest of ruinlab reads.

One that has a twin among the frozen laws becomes that twin, which a scenario file can hold and formulas may know.
Any other is read through its density. Importing this module imports scipy.stats, which is slow.
"""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import stats

from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.laws import scipy_families as families
from ruinlab.model.text import one_line


class _Wrapper:
    """Makes a family of one random variable."""

    # A variable's tail is often a quadrature for each point, and nothing public says when.
    slow_tail = True

    def __init__(self, variable: Any, **keywords: Any) -> None:
        self.variable, self.variable_name = variable, one_line(str(variable))
        low, high = map(float, variable.support())
        super().__init__(**keywords | {"a": low, "b": high, "name": self.variable_name})

    def _updated_ctor_param(self) -> dict[str, Any]:
        """SciPy builds the family anew from these whenever it freezes it."""
        return {"variable": self.variable}

    def _cdf(self, x: Array) -> Array:
        return self.variable.cdf(x)


class _Continuous(_Wrapper, stats.rv_continuous):
    def _pdf(self, x: Array) -> Array:
        return self.variable.pdf(x)

    def _logpdf(self, x: Array) -> Array:
        return self.variable.logpdf(x)


class _Discrete(_Wrapper, stats.rv_discrete):
    def __new__(cls, *args: Any, **keywords: Any) -> Any:
        return object.__new__(cls)

    def _pmf(self, x: Array) -> Array:
        return self.variable.pmf(x)


def equivalent(variable: Any) -> Any:
    """A frozen law, or the table of a law made of others, that has the variable's distribution."""
    if isinstance(variable, type):
        raise InputError("this is a family of SciPy's laws; call it with its parameters to get one law")
    low, _ = variable.support()
    if np.ndim(low):
        raise InputError(f"{one_line(str(variable))} is an array of laws; give each parameter a single number")
    if math.isnan(low):
        raise InputError(f"SciPy does not accept the parameters of {one_line(str(variable))}; see its help")
    if low < 0:
        raise InputError(
            f"{one_line(str(variable))} takes negative values, which no claim or wait can; "
            "cut them off with scipy.stats.truncate(law, lb=0), or choose a law of positive amounts"
        )
    if isinstance(variable, stats.Mixture):
        pairs = zip(variable.weights.tolist(), variable.components, strict=True)
        return {"law": "mixture", "components": list(pairs)}
    # How a variable was built is private to SciPy and may change, so a twin counts only if its quantiles agree.
    with suppress(AttributeError, KeyError, TypeError), np.errstate(all="ignore"):
        if (twin := _twin(variable)) is not None:
            x = twin.ppf([0.01, 0.3, 0.6, 0.99])
            if np.allclose(twin.cdf(x), variable.cdf(x), rtol=1e-6, atol=0):
                return twin
    is_discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__)
    return (_Discrete if is_discrete else _Continuous)(variable)()


def _twin(variable: Any) -> Any:
    """The frozen law of scipy.stats, all of its parameters given by keyword, or None."""
    kind = type(variable).__name__ if type(variable).__module__.startswith("scipy.") else None
    if kind in ("Normal", "StandardNormal"):
        return stats.norm(loc=float(variable.mu), scale=float(variable.sigma))
    if kind == "Uniform":
        return stats.uniform(loc=float(variable.a), scale=float(variable.b - variable.a))
    if kind == "CustomDistribution":
        family = (variable._pdf_formula if "_pdf_formula" in vars(type(variable)) else variable._pmf_formula).__self__
        shapes = [key for key in families.keys(family) if key not in ("loc", "scale")]
        return family(**{key: float(getattr(variable, key)) for key in shapes}) if families.name_of(family) else None
    if kind is None or (inner := _twin(variable._dist)) is None:
        return None
    loc, scale = inner.kwds.get("loc", 0.0), inner.kwds.get("scale", 1.0)
    if kind == "ShiftedScaledDistribution" and (factor := float(variable.scale)) > 0:
        return inner.dist(**inner.kwds | {"loc": float(variable.loc) + factor * loc, "scale": factor * scale})
    if families.name_of(inner.dist) != "norm":
        return None
    if kind == "TruncatedDistribution":
        low, high = ((float(end) - loc) / scale for end in variable.support())
        return stats.truncnorm(a=low, b=high, loc=loc, scale=scale)
    if kind == "MonotonicTransformedDistribution" and variable._g is np.exp:
        return stats.lognorm(s=scale, scale=math.exp(loc))
    return None
