"""Shiu: series for ultimate ruin."""

MODULES: tuple[str, ...] = (
    "alternating",
    "cramer_lundberg",
    "integer_alternating",
    "integer_positive",
    "ladder",
    "positive",
)
