"""How every kernel is compiled."""

import logging
from collections.abc import Callable
from typing import Any

from numba import njit
from numba.core import event

from ruinlab.model.progress import in_notebook
from ruinlab.sim.kernel_cache import KernelCache

# Only fused multiply-add is allowed: the rest of fastmath assumes no infinities, and idle lanes hold them.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
_NO_COUNTS: dict[str, Any] = {"_nrt": False}


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that disappears into its caller, so that the caller's loop can still be vectorised."""
    return njit(forceinline=True, **_OPTIONS | _NO_COUNTS)(function)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    kernel = njit(**_OPTIONS, **options)(function)
    if kernel is not function:  # as it is under NUMBA_DISABLE_JIT
        kernel._cache = KernelCache(kernel)
    return kernel


def compiled_in_place(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array of its own. It then counts no references, which would cost more than its work."""
    return compiled(function, **_NO_COUNTS)


class _Announcer(event.Listener):
    """Numba sends this event only when the cache misses."""

    announced = False

    def on_start(self, happening: Any) -> None:
        # Every compilation in the process comes here, and a jitclass's constructor has no module.
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith("ruinlab."):
            self.announced = True
            # A notebook would paint this red, as if something had failed. Its line of progress says so instead.
            if not in_notebook():
                logging.getLogger("ruinlab").warning("Compiling kernels for this machine; later runs use the cache.")

    def on_end(self, happening: Any) -> None:
        """Nothing is due when a compilation ends."""


event.register("numba:compile", _Announcer())
