"""Matrix methods for phase-type claims."""

MODULES: tuple[str, ...] = ("finite", "renewal", "ultimate")
