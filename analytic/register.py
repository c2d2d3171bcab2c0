"""Every method. To add one, write a module that exports `METHODS` and list it in its family's `MODULES`."""

from collections.abc import Iterator
from functools import cache
from importlib import import_module

from ruinlab.analytic.method import Method
from ruinlab.model.deferred import without_collection

FAMILIES = (
    "formulas",
    "formulas.phase_type",
    "papers.albrecher",
    "papers.constantinescu",
    "papers.dickson",
    "papers.garcia",
    "papers.shiu",
)
# These are slow to load, so they wait until the formulas of a lower rank than any of theirs have been tried.
SOLVERS = ("solvers", "solvers.galerkin", "solvers.walk")
LEAST_RANK_OF_A_SOLVER = 80


@cache
def register() -> dict[str, Method]:
    """The methods by name, cheapest first."""
    found = _methods_of(FAMILIES + SOLVERS)
    assert len({method.name for method in found}) == len(found), "two methods share a name"
    assert all(method.rank >= LEAST_RANK_OF_A_SOLVER for method in _methods_of(SOLVERS)), "a solver ranks too low"
    return {method.name: method for method in found}


def by_rank() -> Iterator[Method]:
    """The methods in the order of `register`, which loads only if the cheap formulas are not enough."""
    yield from (method for method in _methods_of(FAMILIES) if method.rank < LEAST_RANK_OF_A_SOLVER)
    yield from (method for method in register().values() if method.rank >= LEAST_RANK_OF_A_SOLVER)


@cache
def _methods_of(families: tuple[str, ...]) -> list[Method]:
    with without_collection():
        packages = [import_module(f"ruinlab.analytic.{name}") for name in families]
        modules = [import_module(f"{package.__name__}.{name}") for package in packages for name in package.MODULES]
    found = [method for module in modules for method in module.METHODS]
    return sorted(found, key=lambda method: (method.rank, method.name))
