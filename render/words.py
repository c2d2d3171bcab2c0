"""Amounts, chances and horizons in a board's words."""

import math
import re

from ruinlab.model import RiskModel
from ruinlab.model.printing import amount

_WITH_A_SCALE = re.compile(r"(.*?\S)\s*(?<![A-Za-z])(k|m|mn|bn|thousands?|millions?|billions?)")


def money(figure: str | float, currency: str) -> str:
    """Such as "EUR 170", or "EUR 170m" for the currency "EUR m". A `figure` that is text stays as it is."""
    figure = figure if isinstance(figure, str) else amount(figure)
    name, scale = match.groups() if (match := _WITH_A_SCALE.fullmatch(currency.strip())) else (currency.strip(), "")
    scale = f" {scale.removesuffix('s')}" if len(scale) > 2 else scale
    return f"{name}{' ' * (len(name) > 1 or name.isalpha())}{figure}{scale}"


def percentage(chance: float) -> str:
    """To two figures, and to more where those would round it to 100%."""
    if 0.995 <= chance < 1:
        return "over 99.99%" if chance > 0.9999 else f"{math.floor(10_000 * chance) / 100:g}%"
    if chance in (0, 1) or chance < 1e-6:
        return f"{amount(100 * chance, 3 if chance == 1 else 2)}%"
    return f"{100 * chance:#.2g}".rstrip(".") + "%"


def one_in(chance: float) -> str:
    """Such as "1 in 24", for a chance above 0."""
    return f"1 in {amount(1 / chance, 2) if chance < 0.1 else round(1 / chance)}"


def chance_in_words(chance: float) -> str:
    """Such as "4.1%, about 1 in 24". A chance too small for a percentage has only its odds, and a large one none."""
    if chance < 1e-12:
        return amount(chance, 2)
    if chance < 1e-6:
        return f"about {one_in(chance)}"
    return percentage(chance) + f", about {one_in(chance)}" * bool(chance < 0.15)


def within(t: float) -> str:
    """Such as "within 5 years"."""
    return "at any time in the future" if math.isinf(t) else f"within {amount(t)} year{'s' * bool(t != 1)}"


def ruin_in_words(model: RiskModel) -> str:
    """What follows "the chance of"."""
    return "falling below the floor" if "floor" in model.features else "ruin"
