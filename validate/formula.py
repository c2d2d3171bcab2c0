"""A user's function: loading it, binding its arguments by name, and surviving whatever it does."""

import inspect
import math
import sys
import tokenize
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import Array, InputError, RiskModel, checks
from ruinlab.model.readers.files import read_bytes
from ruinlab.model.text import one_line
from ruinlab.render.style import CHANGING_SETTINGS
from ruinlab.validate.data_files import data_files, noting_reads
from ruinlab.validate.helper_modules import HelperModules
from ruinlab.validate.process_settings import FormulaSettings

_AXES = ("u", "t", "y")
_NAMES = (*_AXES, "model", "quantity")
# An imaginary part below this share of the real one is what rounding leaves of a sum over conjugate roots.
_IMAGINARY = 1e-8


@dataclass(frozen=True)
class _Surroundings:
    """What a formula runs in. Formulas run one at a time, and each leaves the process as it found it."""

    helpers: HelperModules | None = None
    settings: FormulaSettings = field(default_factory=FormulaSettings)
    code: bytes = b""
    opened: set[str] = field(default_factory=set)

    @contextmanager
    def entered(self) -> Iterator[None]:
        helpers = self.helpers.importable() if self.helpers else nullcontext()
        with self.settings.applied(), helpers, noting_reads(self.opened):
            yield


@dataclass(frozen=True)
class Formula:
    """A function, with the names that it takes by position and by keyword. `source` is FILE.py:NAME, if loaded."""

    function: Callable[..., Any]
    positional: tuple[str, ...]
    keywords: tuple[str, ...]
    source: str | None = None
    surroundings: _Surroundings = field(default_factory=_Surroundings, compare=False, repr=False)

    @property
    def name(self) -> str:
        return self.source or str(getattr(self.function, "__name__", type(self.function).__name__))

    def files(self) -> dict[str, bytes]:
        """Its file as that was run, and its helper modules. For a function from Python, its text, if that is known."""
        if self.source and self.surroundings.helpers:
            return self.surroundings.helpers.sources() | {
                Path(self.source.rpartition(":")[0]).name: self.surroundings.code
            }
        try:
            return {"formula.txt": inspect.getsource(self.function).encode(errors="replace")}
        except (OSError, TypeError, SyntaxError, tokenize.TokenError):
            return {}

    def data(self) -> list[str]:
        """The names of the data files that it has read so far. They count as inputs."""
        files = data_files(self.surroundings.opened)
        for file in files:
            with suppress(InputError):
                read_bytes(file)
        return [file.name for file in files]

    def takes(self, name: str) -> bool:
        return name in self.positional + self.keywords

    def evaluate(
        self, model: RiskModel, quantity: ArrayLike, u: ArrayLike, t: ArrayLike, y: ArrayLike | None, survival: bool
    ) -> tuple[Array, Array]:
        """The values, NaN where the function fails, and what went wrong there. The arguments broadcast.

        Each point gets a call of its own. Given whole arrays, a function that sums a series or takes a maximum may
        mix the points up and still return the right shape.
        """
        axes = (np.asarray(math.nan if axis is None else axis, dtype=float) for axis in (u, t, y))
        quantities, *points = np.broadcast_arrays(np.asarray(quantity, dtype=object), *axes)
        values, remarks = np.full(quantities.shape, math.nan), np.full(quantities.shape, "", dtype=object)
        with self.surroundings.entered():
            for at in np.ndindex(quantities.shape):
                point = {name: float(axis[at]) for name, axis in zip(_AXES, points, strict=True)}
                values[at], remarks[at] = self._at(point, {"model": model, "quantity": quantities[at]}, survival)
        return values, remarks

    def _at(self, point: dict[str, float], context: dict[str, Any], survival: bool) -> tuple[float, str]:
        failures = []
        # A vectorised function may insist on arrays.
        for wrap in (float, np.atleast_1d):
            given = context | {name: None if math.isnan(x) else wrap(x) for name, x in point.items()}
            try:
                answer = self.function(*(given[n] for n in self.positional), **{n: given[n] for n in self.keywords})
            except (Exception, SystemExit) as error:
                failures.append(error)
            else:
                return _number(answer, survival)
        about_arrays = isinstance(failures[0], TypeError | AttributeError | IndexError)
        cause = failures[1] if about_arrays and not isinstance(failures[1], TypeError) else failures[0]
        return math.nan, f"The formula raised {_described(cause)}"


def as_formula(function: Any) -> Formula:
    """Bind a callable, or load one from "FILE.py:NAME"."""
    if isinstance(function, str):
        loaded, surroundings = _load(function)
        return replace(as_formula(loaded), source=function, surroundings=surroundings)
    if not callable(function):
        raise InputError(f"formula must be a function or 'FILE.py:NAME', not {checks.shown(function)}")
    advice = f"a formula's arguments are filled in by name, from {', '.join(_NAMES)}"
    try:
        parameters = inspect.signature(function.pyfunc if isinstance(function, np.vectorize) else function).parameters
    except (TypeError, ValueError):
        raise InputError(f"the formula does not show its arguments; {advice}") from None
    positional: list[str] = []
    keywords: list[str] = []
    for name, parameter in parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            keywords += [axis for axis in _AXES if axis not in parameters]
        elif name in _NAMES:
            (positional if parameter.kind is parameter.POSITIONAL_ONLY else keywords).append(name)
        elif parameter.default is parameter.empty and parameter.kind is not parameter.VAR_POSITIONAL:
            raise InputError(f"the formula needs an argument '{name}', but {advice}")
    if parameters and not positional + keywords:
        raise InputError(f"the formula takes no argument that can be given; {advice}")
    return Formula(function, tuple(positional), tuple(keywords))


def _load(source: str) -> tuple[Callable[..., Any], _Surroundings]:
    place, _, name = source.rpartition(":")
    if not place or not name.isidentifier():
        raise InputError(f"give the formula as FILE.py:NAME, not {checks.shown(source)}")
    file = Path(place)
    module, surroundings = _run(file)
    functions = {key: item for key, item in vars(module).items() if callable(item)}
    if name not in functions:
        hint = f"; {checks.suggestion(name, functions)}" if functions else ""
        raise InputError(f"{file} has no function '{name}'{hint}")
    return functions[name], surroundings


def _run(file: Path) -> tuple[types.ModuleType, _Surroundings]:
    with CHANGING_SETTINGS:
        code, place = read_bytes(file), file.resolve()
        folders = [str(place.parent)]
        while True:
            module, failure = types.ModuleType("_ruinlab_formula"), None
            module.__file__ = str(place)
            helpers = HelperModules(module, folders)
            surroundings, clashes = _Surroundings(helpers, code=code), helpers.clashes()
            with surroundings.entered():
                try:
                    exec(compile(code, module.__file__, "exec"), vars(module))
                except (Exception, SystemExit) as error:
                    failure = _described(error)
            # A folder that the file adds to sys.path shows only now. If the session has a module of a name found
            # there, the file was given that one, and must run again.
            if helpers.clashes() <= clashes:
                break
            folders = helpers.folders
    if failure:
        raise InputError(f"{file} could not be run: it raised {failure}")
    return module, surroundings


def _number(answer: Any, survival: bool) -> tuple[float, str]:
    try:
        item = np.asarray(answer).item()
        if isinstance(item, str | bytes | bool):
            raise TypeError
        # Subtracting first keeps the digits of an mpmath number near 1.
        value = complex(1 - item if survival else item)
    except (TypeError, ValueError, OverflowError):
        return math.nan, f"The formula returned {one_line(checks.shown(answer))}, which is not one number."
    if math.isnan(value.real) or math.isnan(value.imag):
        return math.nan, "The formula returned NaN."
    if abs(value.imag) > _IMAGINARY * abs(value.real) + sys.float_info.epsilon:
        return math.nan, f"The formula returned the complex number {complex(item):.6g}."
    return value.real, ""


def _described(error: BaseException) -> str:
    return one_line(f"{type(error).__name__}: {error}".removesuffix(": "))[:200].rstrip(".") + "."
