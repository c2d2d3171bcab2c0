"""Parts of SciPy that load when they are first used.

A first call of `exact` reads every method's module, and most answers need none of these.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["fft", "linalg"]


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
