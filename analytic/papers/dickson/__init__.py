"""Dickson: densities of the time of ruin, the deficit and the surplus."""

MODULES: tuple[str, ...] = ("bessel", "erlang", "erlang_zero", "integral", "prabhu")
