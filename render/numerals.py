"""Numbers as reports print them: by the rule of `model.printing`, with a blank for NaN and ∞ for infinity."""

import math

from ruinlab.model.printing import amount


def number(value: float, form: str | None = None) -> str:
    """As an amount, unless `form` is a format without significant figures, such as ".2f"."""
    if math.isnan(value):
        return ""
    if form is None or form.endswith("g"):
        digits = (form or "").partition(".")[2][:-1]
        return amount(value, int(digits) if digits else None).replace("inf", "∞")
    return format(value, form).replace("inf", "∞")


def short(value: float, digits: int = 3) -> str:
    """To `digits` significant figures."""
    return number(value, f".{digits}g")


def p_value(p: float, least: float = 1e-300) -> str:
    """With its sign, since one that underflows is not 0."""
    return f"< {least:g}" if p < least else f"= {p:.2g}"
