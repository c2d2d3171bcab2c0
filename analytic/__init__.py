"""Formulas and solvers, one method to a module, and the register of where each applies."""

from ruinlab.analytic.exact import evaluate, exact, methods
from ruinlab.analytic.general.lundberg import adjustment_coefficient

__all__ = ["adjustment_coefficient", "evaluate", "exact", "methods"]
