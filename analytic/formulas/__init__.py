"""The classical results: formulas, bounds and approximations."""

MODULES: tuple[str, ...] = (
    "approximations",
    "brownian",
    "cramer",
    "first_check",
    "lundberg",
    "pollaczek_khinchine",
    "sparre_andersen",
)
