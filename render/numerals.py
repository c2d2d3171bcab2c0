"""Numbers as reports print them."""

import math


def number(value: float, form: str = "g") -> str:
    """Blank for NaN, and ∞ for infinity."""
    return "" if math.isnan(value) else format(value, form).replace("inf", "∞")


def short(value: float, digits: int = 3) -> str:
    """To about `digits` figures, with large amounts written out."""
    large = min(10 ** max(digits - 1, 3), 10**digits - 0.5) <= abs(value) < 1e15
    whole = digits >= 6 and 1000 <= abs(value) < 1e15 and value % 1 == 0
    return f"{value:,.0f}" if large or whole else number(value, f".{digits}g")


def p_value(p: float, least: float = 1e-300) -> str:
    """With its sign, since one that underflows is not 0."""
    return f"< {least:g}" if p < least else f"= {p:.2g}"
