"""Formulas and solvers, one method to a module, and the register of where each applies."""

from ruinlab.analytic.exact import evaluate, exact, methods

__all__ = ["evaluate", "exact", "methods"]
