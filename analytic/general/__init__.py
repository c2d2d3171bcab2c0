"""Classical results for ultimate ruin: formulas, bounds and approximations."""

MODULES: tuple[str, ...] = (
    "approximations",
    "brownian",
    "cramer",
    "lundberg",
    "pollaczek_khinchine",
    "sparre_andersen",
)
