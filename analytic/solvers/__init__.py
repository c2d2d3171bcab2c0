"""Solvers for any claims."""

MODULES = ("inversion",)
