"""Formulas and solvers, and the register of where each applies."""

from ruinlab.analytic.exact import evaluate, exact, methods
from ruinlab.analytic.formulas.adjustment import adjustment_coefficient
from ruinlab.analytic.horizon import ultimate_horizon
from ruinlab.analytic.numerics.allowance import Budget
from ruinlab.analytic.numerics.memory import remembering
from ruinlab.analytic.papers.dickson.surplus import surplus_joint_density
from ruinlab.analytic.ruin_time import ruin_time_transform

__all__ = [
    "Budget",
    "adjustment_coefficient",
    "evaluate",
    "exact",
    "methods",
    "remembering",
    "ruin_time_transform",
    "surplus_joint_density",
    "ultimate_horizon",
]
