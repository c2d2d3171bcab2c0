"""Checks on values where they enter. Scenario files and Python objects both pass through these."""

import difflib
import inspect
import math
import numbers
import operator
import re
import reprlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

from ruinlab.model.errors import InputError
from ruinlab.model.printing import amount

# Without type arguments, which would fill the signatures that `help` prints.
Array: TypeAlias = np.ndarray

shown = reprlib.repr
_ALIKE = 0.7
"""Words that are less alike than this are other words, and not slips: "lines" and "interest" score 0.62."""


def number(name: str, value: Any, *, infinite: bool = False) -> float:
    """`value` as a float. NaN is never allowed, and infinity only on request."""
    if infinite and isinstance(value, str) and value.strip().lower() in ("inf", "infinity", "∞"):
        return math.inf
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {shown(value)}{_how_to_write(value)}")
    try:
        result = float(value)
    except OverflowError:
        raise InputError(f"{name} is too large to compute with; check its exponent") from None
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise InputError(f"{name} must be a {'' if infinite else 'finite '}number, not {result}")
    return result


def _how_to_write(value: Any) -> str:
    """For a number that was typed as a report prints it."""
    if not isinstance(value, str) or not re.fullmatch(r"[-+]?\d[\d., ]*%?", value):
        return ""
    if value.endswith("%"):
        return "; write a percentage as a share, such as 0.05 for 5%"
    return "; write it without quotation marks or thousands separators"


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be positive, not {amount(result)}")
    return result


def probability(name: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    result = number(name, value)
    if not 0 < result < 1:
        hint = f"; for {result:g}%, write {result / 100:g}" if 1 < result < 100 else ""
        if name == "target" and 50 < result < 100:
            hint = f". It is the probability of ruin, so for {result:g}% survival, write {1 - result / 100:g}"
        raise InputError(f"{name} must lie between 0 and 1, not {amount(result)}{hint}")
    return result


def whole(name: str, value: Any, *, least: int = 1) -> int:
    """An integer of at least `least`. 1e6 is accepted, since that is how people write counts."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        value = number(name, value)
        if not value.is_integer():
            raise InputError(f"{name} must be a whole number, not {amount(value, 15)}")
    if value < least:
        raise InputError(f"{name} must be at least {least:,}, not {int(value):,}")
    return int(value)


def listed(values: Any) -> Iterable[Any]:
    """One value stands for a list of one."""
    single = isinstance(values, str | bytes | Mapping) or not np.iterable(values)
    return [values] if single else values


def not_too_many(name: str, values: Any, most: int) -> None:
    """Refuse a long list before any time or memory goes on its items."""
    if np.iterable(values) and (count := operator.length_hint(values)) > most:
        raise InputError(f"{name} has {count:,} values; the limit is {most:,}, so give fewer")


def amounts(name: str, values: Any, *, infinite: bool = False) -> Array:
    """A read-only vector of non-negative numbers."""
    if hasattr(values, "to_numpy"):
        values = values.to_numpy()
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf" and values.ndim <= 1:
        result = np.array(values, dtype=float, ndmin=1)
        for odd in result[~np.isfinite(result)]:
            number(name, odd, infinite=infinite)
    else:
        result = np.array([number(name, value, infinite=infinite) for value in listed(values)], dtype=float)
    if result.size == 0:
        raise InputError(f"{name} is empty: give at least one number")
    if (result < 0).any():
        raise InputError(f"{name} must not be negative: change {amount(result.min())} to a value of 0 or more")
    result += 0.0  # turns -0.0 into 0.0
    result.flags.writeable = False
    return result


def weights(name: str, values: Any) -> Array:
    """Probabilities that sum to 1, up to the rounding of nine typed decimals."""
    result = amounts(name, values)
    # fsum raises an error where a sum overflows.
    total = math.fsum(result) if result.max() < 1e100 else sum(result.tolist())
    if abs(total - 1) > 1e-8:
        raise InputError(f"{name} must sum to 1, not {total:.10g}")
    return result if abs(total - 1) < 1e-15 else result / total


def text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text, not {shown(value)}")
    return value


def optional_texts(**given: Any) -> None:
    for name, value in given.items():
        if value is not None:
            text(name, value)


def suggestion(word: object, options: Collection[str]) -> str:
    """The end of a message about an unknown word: the nearest right one, or else all of them."""
    near = difflib.get_close_matches(word[:100].lower(), list(options), 1, _ALIKE) if isinstance(word, str) else []
    return f"did you mean '{near[0]}'?" if near else f"choose from {', '.join(options)}"


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"unknown {name} {shown(value)}; {suggestion(value, options)}")
    return value


def table(name: str, value: Any, keys: Collection[str] | None = None) -> dict[str, Any]:
    """`value` as a dict, with no key outside `keys`."""
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a table of keys and values, not {shown(value)}")
    for key in value:
        if keys is not None and key not in keys:
            raise InputError(f"unknown key {shown(key)} in {name}; {suggestion(key, keys)}")
    return dict(value)


def build(kind: Any, name: str, value: Any) -> Any:
    """`kind(**value)`, after a check that the table has no unknown key and lacks none."""
    accepted = inspect.signature(kind).parameters
    keys = table(name, value, accepted)
    if missing := [key for key, about in accepted.items() if about.default is about.empty and key not in keys]:
        raise InputError(f"{name} needs {' and '.join(missing)}")
    try:
        return kind(**keys)
    except OverflowError:
        raise InputError(f"the numbers in {name} are too large to compute with; use a larger unit") from None


def one_of(**given: Any) -> str:
    """The name of the one argument that is not None."""
    present = [name for name, value in given.items() if value is not None]
    if len(present) != 1:
        raise InputError(f"give {' or '.join(given)}" + (", not both" if present else ""))
    return present[0]


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say in any InputError which part of the input it came from."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
