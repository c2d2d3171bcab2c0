"""Shiu: series for ultimate ruin."""

MODULES: tuple[str, ...] = ("alternating", "cramer_lundberg", "integer", "positive")
