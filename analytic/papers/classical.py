"""What the formulas for ultimate ruin in the classical model have in common."""

from typing import Any

from ruinlab.analytic.conditions import all_of, no_real_interest, positive_loading
from ruinlab.analytic.method import Condition, Method
from ruinlab.model.features import FORCES

classical = all_of(no_real_interest, positive_loading)


def classical_method(*, claims: str, condition: Condition, **fields: Any) -> Method:
    """A method for ψ at t = inf with no real interest, for the `claims` that the `condition` admits."""
    domain = f"{claims}, no real interest, t = inf"
    return Method(domain=domain, horizon="infinite", features=FORCES, declines=all_of(condition, classical), **fields)
