"""Numerical solution of the integro-differential equation of ruin."""

MODULES: tuple[str, ...] = ("pde",)
