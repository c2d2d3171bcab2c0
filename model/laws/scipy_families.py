"""Which of SciPy's families a law belongs to. Only the type tells: a user's class may take any name."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from ruinlab.model import checks
from ruinlab.model.errors import InputError

HISTOGRAM = "rv_histogram"
OWN_CLASS = "python_class"
"""The key that marks, in a law's table, a class that no file can rebuild."""
# These have a cdf of their own, but it is a quadrature for each point.
_SLOW = ("geninvgauss",)


def _stats() -> Any:
    from scipy import stats

    return stats


@cache
def _families() -> dict[str, Any]:
    return {name: family for name, family in sorted(vars(_stats()).items()) if _is_family(family)}


def _is_family(value: Any) -> bool:
    return isinstance(value, _stats().rv_continuous | _stats().rv_discrete)


def is_random_variable(value: Any) -> bool:
    """Whether it is of SciPy's newer style, such as scipy.stats.Normal. Those have no public base class."""
    kinds = (value if isinstance(value, type) else type(value)).__mro__
    return any(kind.__module__.startswith("scipy.stats.") and hasattr(kind, "iccdf") for kind in kinds)


def frozen(value: Any) -> Any:
    """A frozen law as it is, and a family that has no shapes, such as a histogram, frozen."""
    if _is_family(value) and not value.shapes:
        return value()
    if not (_is_family(getattr(value, "dist", None)) and hasattr(value, "kwds")):
        raise InputError(f"{checks.shown(value)} is not a law; give a frozen SciPy law, such as scipy.stats.fisk(3)")
    return value


def named(name: Any, histogram: Mapping[str, Any] | None) -> Any:
    """The family that a scenario file names."""
    checks.choice("scipy.stats name", name, [*_families(), HISTOGRAM])
    if (name == HISTOGRAM) != (histogram is not None):
        raise InputError(f'the name "{HISTOGRAM}" and the table `histogram` go together: give both or neither')
    if histogram is None:
        return _families()[name]
    table = checks.table("histogram", histogram, ("edges", "counts", "densities"))
    key = checks.one_of(counts=table.get("counts"), densities=table.get("densities"))
    heights = checks.amounts(key, table[key])
    edges = np.array([checks.number("edges", edge) for edge in checks.listed(table.get("edges", []))])
    if edges.size != heights.size + 1 or (np.diff(edges) <= 0).any() or not heights.any():
        raise InputError(f"histogram needs {heights.size + 1} ascending edges, and {key} that are not all 0")
    return _stats().rv_histogram((heights, edges), density=key == "densities")


def name_of(family: Any) -> str | None:
    """The name from which `named` rebuilds the family, if there is one."""
    if type(family) is _stats().rv_histogram:
        return HISTOGRAM
    same = [
        name
        for name, known in _families().items()
        if type(known) is type(family) and (known.a, known.b, known.shapes) == (family.a, family.b, family.shapes)
    ]
    return family.name if family.name in same else next(iter(same), None)


def bins(histogram: Any) -> dict[str, list[float]]:
    """The table from which `named` rebuilds a histogram."""
    heights, edges = (np.asarray(column, dtype=float) for column in histogram._histogram)
    # Left untold, SciPy takes the heights of unequal bins as densities.
    unequal = not np.allclose(np.diff(edges), edges[1] - edges[0])
    densities = unequal if histogram._density is None else histogram._density
    return {"edges": edges.tolist(), "densities" if densities else "counts": heights.tolist()}


def keys(family: Any) -> list[str]:
    shapes = [key.strip() for key in (family.shapes or "").split(",") if key.strip()]
    return [*shapes, "loc"] if is_discrete(family) else [*shapes, "loc", "scale"]


def is_discrete(family: Any) -> bool:
    return isinstance(family, _stats().rv_discrete)


def is_listed(family: Any) -> bool:
    """Whether it is `rv_discrete(values=...)`."""
    return type(family) is type(_stats().rv_discrete(values=([0], [1])))


def defines(family: Any, *methods: str) -> bool:
    """Whether it has one of these methods of its own, in place of SciPy's general and slow one."""
    return any(getattr(type(family), name) is not getattr(_stats().rv_continuous, name) for name in methods)


def has_quick_tail(family: Any) -> bool:
    if getattr(family, "slow_tail", False):
        return False
    slow = any(type(family)._cdf is type(_families()[name])._cdf for name in _SLOW)
    return defines(family, "_sf") or (defines(family, "_cdf") and not slow)
