"""A quick start: parts of SciPy that load when they are first used, and a cheaper way to load many modules.

A first call of `exact` reads every method's module, and most answers need none of those parts.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["fft", "linalg", "without_collection"]


@contextmanager
def without_collection() -> Iterator[None]:
    """For work that makes many lasting objects: importing, compiling, or reading a million rows.

    They would set off one search of the whole program for garbage after another, and none would find any.
    """
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class _Deferred:
    """Unlike importlib's `LazyLoader`, it may first be used by several threads at once."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        # Tools that look a module's contents over ask for such names, and are no reason to load anything.
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(import_module(self._module), name)


if TYPE_CHECKING:
    from scipy import fft, linalg
else:
    fft, linalg = _Deferred("scipy.fft"), _Deferred("scipy.linalg")
