"""Ruin that counts only at periodic checks: a recursion from check to check, by Fourier transforms on a lattice."""

MODULES = ("characteristics", "fourier_walk", "recursion")
