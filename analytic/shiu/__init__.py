"""Shiu: series for ultimate ruin."""

MODULES: tuple[str, ...] = ()
