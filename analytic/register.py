"""Every method. To add one, write a module that exports `METHODS` and list it in its family's `MODULES`."""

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
    "solvers",
    "solvers.galerkin",
    "solvers.walk",
)


@cache
def register() -> dict[str, Method]:
    """The methods by name, cheapest first."""
    with without_collection():
        families = [import_module(f"ruinlab.analytic.{name}") for name in FAMILIES]
        modules = [import_module(f"{family.__name__}.{name}") for family in families for name in family.MODULES]
    found = [method for module in modules for method in module.METHODS]
    assert len({method.name for method in found}) == len(found), "two methods share a name"
    return {method.name: method for method in sorted(found, key=lambda method: (method.rank, method.name))}
