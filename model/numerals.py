"""Numbers as people print them, with one decimal mark for a whole column or table."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from ruinlab.model.cells import Stored
from ruinlab.model.errors import InputError

_SIGNS = str.maketrans("−–‐’", "---'")
_SIMPLE = {mark: re.compile(rf"([0-9]{{1,20}})[{mark}]([0-9]{{0,20}})") for mark in ".,"}
_RAISED = re.compile("10(?=[⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹])")
# A raised digit anywhere else is a footnote mark, which must not become a digit of the number.
_FOOTNOTE = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹]")
_CURRENCY = r"(?:[$€£¥₹]|kr\.?|usd|eur|gbp|dkk|sek|nok|chf)"
_MONEY = re.compile(rf"^([-+]?){_CURRENCY} *| *{_CURRENCY}$")
_POWER = re.compile(r" *[×x*·⋅] *10(?:\^|\*\*|(?=[-+]))[{(]?([-+]?\d+)[})]?")
_FORMS = {
    mark: re.compile(
        rf"([-+]?)(\d*|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})"
        rf"(?:[{mark}](\d*|(?:\d{{3}} )+\d{{1,3}}))?(?:[ed]([-+]?\d{{1,3}}))? *([%‰]?)",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_GROUPING = str.maketrans("", "", "., '")


class Numeral(NamedTuple):
    """A value, the decimal place of its last printed digit, and its significant digits."""

    value: float
    places: int
    digits: str


def parse_number(text: str, decimal: str) -> Numeral | None:
    """The number in a cell, or None if it holds none."""
    decimal = "." if isinstance(text, Stored) else decimal
    if simple := _SIMPLE[decimal].fullmatch(text):  # Most cells of a large file, and several times quicker.
        return Numeral(float(text.replace(",", ".")), len(simple[2]), (simple[1] + simple[2]).lstrip("0"))
    if _FOOTNOTE.search(text) and not _RAISED.search(text):
        return None
    plain = unicodedata.normalize("NFKC", _RAISED.sub("10^", text)).translate(_SIGNS).lower().strip().removeprefix("'")
    if plain.removeprefix("+") in ("inf", "inf.", "infinity", "infinite", "∞", "\\infty"):
        return Numeral(math.inf, 0, "")
    plain = _POWER.sub(r"e\1", _MONEY.sub(r"\1", plain))
    match = _FORMS[decimal].fullmatch(plain)
    if not match or not (match[2] or match[3]):
        return None
    fraction = (match[3] or "").replace(" ", "")
    digits = match[2].translate(_GROUPING) + fraction
    places = len(fraction) - int(match[4] or 0) + {"": 0, "%": 2, "‰": 3}[match[5]]
    value = float(f"{match[1]}{digits}e{-places}")
    return Numeral(value, places, digits.lstrip("0")) if math.isfinite(value) else None


def decimal_mark(cells: Iterable[tuple[int, str]], decimal: str | None = None, *, usual: str | None = None) -> str:
    """The mark that (line, text) cells show; `usual` settles numbers such as 1.234 where nothing else does."""
    if decimal is not None:
        if decimal not in _FORMS:
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
        return decimal
    shown: dict[str, str] = {}
    doubt = None
    for line, text in cells:
        if isinstance(text, Stored) or not any(mark in text for mark in _FORMS if mark not in shown):
            continue
        point, comma = parse_number(text, "."), parse_number(text, ",")
        if bool(point) != bool(comma):
            shown.setdefault("." if point else ",", f"{text!r} on line {line}")
        elif point != comma:
            doubt = doubt or f"{text!r} on line {line}"
    remedy = "Set decimal to '.' or ','."
    if len(shown) == 2:
        raise InputError(f"{shown['.']} has a decimal point, but {shown[',']} has a decimal comma. {remedy}")
    if doubt and not shown and not usual:
        raise InputError(f"{doubt} may have a decimal mark or a thousands separator. {remedy}")
    return next(iter(shown), usual or ".")
