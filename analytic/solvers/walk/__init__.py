"""Solvers that walk through time on an even lattice of amounts, or on its Fourier series."""

MODULES = ("characteristics", "fourier_walk", "recursion")
