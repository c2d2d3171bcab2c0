"""Solvers that walk through time on an even lattice of amounts, or on its Fourier series. Each has its own ground.

- `fourier_walk`: many claims. Its work does not grow with their number, but it smooths away the breaks of a few.
- `characteristics`: few claims with atoms, on a grid that moves with those breaks.
- `lattice`: claims on a lattice and no real interest, with no mesh error. It answers as part of `pde`.
- `recursion`: ruin that counts only at checks.
- `claim_by_claim`: renewal arrivals and discrete time.
"""

MODULES = ("characteristics", "claim_by_claim", "fourier_walk", "recursion")
