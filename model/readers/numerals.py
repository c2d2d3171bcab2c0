"""Numbers as people print them, with one decimal mark for a whole column or table."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError

# The patterns below are slow on long text, and no printed number is this long.
_LONGEST = 1000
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
_PLUS_MINUS = re.compile(r"([^±]+?)(?:±|\+/?[-−])([^±]+)")
_BRACKETED = re.compile(r"([^()]+)\(±?([^()]+)\)")
_SHARED_UNIT = re.compile(r"\(([^()]+)\)( *(?:%|[×x*·⋅eE].+))")
_EXPONENT = re.compile(r"\d *(?:[ed][-+−]?\d|[×x*·⋅] *10)", re.IGNORECASE)
_GROUPING = str.maketrans("", "", "., '")
# A cell's shape has 1 for each digit but a leading zero, which tells 0,123 from a thousands separator.
_LEADING_ZERO = re.compile(rb"0(?<![0-9.,]0)")
_SHAPE = bytes.maketrans(b"0123456789\xff", b"11111111110")
_NOT_DIGITS = bytes(set(range(1, 256)) - set(b"0123456789"))
_NO_EXPONENT = re.compile(r"\D*[01][01.,'’\s]*\D*")


class WorkbookNumber(str):
    """A number in a workbook: its digits with a decimal point, whatever the user's locale."""

    number_format = "General"


class Numeral(NamedTuple):
    """A value, the decimal place of its last printed digit, and its significant digits."""

    value: float
    places: int
    digits: str


def parse_number(text: str, decimal: str) -> Numeral | None:
    """The number in a cell, or None if it holds none."""
    decimal = "." if isinstance(text, WorkbookNumber) else decimal
    if simple := _SIMPLE[decimal].fullmatch(text):  # Most cells of a large file, and several times quicker.
        return Numeral(float(text.replace(",", ".")), len(simple[2]), (simple[1] + simple[2]).lstrip("0"))
    if len(text) > _LONGEST or (_FOOTNOTE.search(text) and not _RAISED.search(text)):
        return None
    plain = unicodedata.normalize("NFKC", _RAISED.sub("10^", text)).translate(_SIGNS).lower().strip().removeprefix("'")
    if plain.removeprefix("+") in ("inf", "inf.", "infinity", "infinite", "∞", "\\infty"):
        return Numeral(math.inf, 0, "")
    plain = re.sub(r"^(?=10\^)", "1×", plain)
    plain = _POWER.sub(r"e\1", _MONEY.sub(r"\1", plain))
    match = _FORMS[decimal].fullmatch(plain)
    if not match or not (match[2] or match[3]):
        return None
    fraction = (match[3] or "").replace(" ", "")
    digits = match[2].translate(_GROUPING) + fraction
    places = len(fraction) - int(match[4] or 0) + {"": 0, "%": 2, "‰": 3}[match[5]]
    value = float(f"{match[1]}{digits}e{-places}")
    return Numeral(value, places, digits.lstrip("0")) if math.isfinite(value) else None


def split_estimate(text: str) -> tuple[str, str]:
    """`0.188 ± 0.002` or `0.188 (0.002)` as the value and its error; any other text with an empty error."""
    if len(text) > _LONGEST:
        return text, ""
    shared = _SHARED_UNIT.fullmatch(text)
    inner, unit = shared.groups() if shared else (text, "")
    if match := _PLUS_MINUS.fullmatch(inner) or _BRACKETED.fullmatch(inner):
        value, error = match[1].strip() + unit, match[2].strip() + unit
        if error.endswith("%") and not value.endswith("%"):
            # 18.8 ± 0.2% and 0.188 ± 1% look alike, and mean different things.
            return text, ""
        if value.endswith("%") and not error.endswith("%"):
            error += "%"
        # 0.188 (2) may be a footnote, or an error in the last digit.
        if (
            is_number(value)
            and is_number(error)
            and (match.re is _PLUS_MINUS or not re.fullmatch(r"[1-9]\d*", match[2]))
        ):
            return value, error
    return text, ""


def is_number(text: str) -> bool:
    return bool(parse_number(text, ".") or parse_number(text, ","))


def in_digits(text: str) -> str:
    """30735.0 and 3.073500E+04 as 30735, and any other text as it is."""
    if re.fullmatch(r"[0-9]{1,18}[.,]0|[0-9][.,][0-9]{1,20}[eE]\+?0{0,2}[0-9]", text):
        return f"{float(text.replace(',', '.')):.18g}"
    return text


def is_estimate(text: str) -> bool:
    """Whether a cell holds a number, with or without its error."""
    return is_number(text) or bool(split_estimate(text)[1])


def parse_column(texts: Sequence[str], lines: Array, decimal: str | None, *, usual: str | None = None) -> Array:
    """What `parse_number` gives for each cell, or NaN. It is quick because cells of one shape are parsed once."""
    stored = np.array([isinstance(text, WorkbookNumber) for text in texts])
    values = np.full(len(texts), np.nan)
    values[stored] = [float(texts[k]) for k in np.flatnonzero(stored).tolist()]
    if stored.any():
        texts = ["" if isinstance(text, WorkbookNumber) else text for text in texts]
    joined = "\0".join(texts).encode(errors="replace")
    shapes = _LEADING_ZERO.sub(b"\xff", joined).translate(_SHAPE).split(b"\0")
    index = {shape: k for k, shape in enumerate(dict.fromkeys(shapes))}
    codes = np.fromiter(map(index.__getitem__, shapes), np.intp, len(shapes))
    firsts = np.unique(codes, return_index=True)[1]
    mark = decimal_mark(((lines[k], texts[k]) for k in firsts), decimal, usual=usual)
    numerals = [parse_number(s, mark) if _NO_EXPONENT.fullmatch(s := shape.decode()) else None for shape in index]
    powers = [b"e%d" % -numeral.places if numeral else b"0" for numeral in numerals]
    digits = joined.translate(None, _NOT_DIGITS).split(b"\0")
    sizes = np.array([float(cell + powers[k]) for cell, k in zip(digits, codes.tolist(), strict=True)])
    signs = np.array([math.copysign(1, numeral.value) if numeral else np.nan for numeral in numerals])[codes]
    values[~stored] = (signs * sizes)[~stored]
    for k in np.flatnonzero(np.isnan(values)).tolist():
        if numeral := parse_number(texts[k], mark):
            values[k] = numeral.value
    return values


def decimal_mark(cells: Iterable[tuple[int, str]], decimal: str | None = None, *, usual: str | None = None) -> str:
    """The mark that (line, text) cells show; `usual` settles numbers such as 1.234 where nothing else does."""
    if decimal is not None:
        if decimal not in _FORMS:
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
        return decimal
    shown: dict[str, str] = {}
    doubt = None
    for line, text in cells:
        if isinstance(text, WorkbookNumber) or not any(mark in text for mark in _FORMS if mark not in shown):
            continue
        point, comma = parse_number(text, "."), parse_number(text, ",")
        if bool(point) != bool(comma):
            shown.setdefault("." if point else ",", f"{text!r} on line {line}")
        elif point != comma and _EXPONENT.search(text):
            # Nobody groups thousands before a power of ten.
            shown.setdefault("." if "." in text else ",", f"{text!r} on line {line}")
        elif point != comma:
            doubt = doubt or f"{text!r} on line {line}"
    remedy = "Set decimal to '.' or ',' (--decimal)."
    if len(shown) == 2:
        raise InputError(f"{shown['.']} has a decimal point, but {shown[',']} has a decimal comma. {remedy}")
    if doubt and not shown and not usual:
        raise InputError(f"{doubt} may have a decimal mark or a thousands separator. {remedy}")
    return next(iter(shown), usual or ".")
