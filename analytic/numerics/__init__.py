"""Refinement, precision, quadrature and budgets. They know nothing of ruin."""
