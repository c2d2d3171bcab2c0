"""Dickson: densities of the time of ruin, the deficit and the surplus."""

MODULES: tuple[str, ...] = ("bessel", "prabhu")
