"""Garcia: finite-time series and transforms, without interest."""

MODULES: tuple[str, ...] = ("series", "transform")
