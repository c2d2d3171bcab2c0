"""Solvers for any claims, which go through a timeline period by period."""
