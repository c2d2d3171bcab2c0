"""Every method. To add one, write a module that exports `METHODS` and give it a line here."""

from functools import cache
from importlib import import_module

from ruinlab.analytic.method import Method

MODULES = (
    "albrecher_finite",
    "cramer",
    "dickson_bessel",
    "prabhu",
    "segerdahl",
)


@cache
def register() -> dict[str, Method]:
    """The methods by name, cheapest first."""
    found = [method for name in MODULES for method in import_module(f"ruinlab.analytic.{name}").METHODS]
    return {method.name: method for method in sorted(found, key=lambda method: (method.rank, method.name))}
