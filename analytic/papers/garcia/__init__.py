"""Garcia: finite-time series and transforms, without interest."""

MODULES: tuple[str, ...] = ("erlang", "exponential", "mixture", "transform")
