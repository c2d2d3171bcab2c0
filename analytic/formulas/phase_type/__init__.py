"""Matrix methods for phase-type claims."""

MODULES: tuple[str, ...] = ("finite", "gerber_shiu", "renewal", "ultimate")
