"""Classical results for ultimate ruin: formulas, bounds and approximations."""

MODULES: tuple[str, ...] = ("approximations", "cramer", "lundberg", "pollaczek_khinchine", "sparre_andersen")
