"""How every kernel is compiled."""

import logging
from collections.abc import Callable
from typing import Any

from numba import njit, types
from numba.core import cgutils, compiler, event
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from ruinlab.model.deferred import without_collection
from ruinlab.model.progress import in_notebook
from ruinlab.sim.kernel_cache import KernelCache

# Only fused multiply-add is allowed: the rest of fastmath assumes no infinities, and idle lanes hold them.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
_NO_COUNTS: dict[str, Any] = {"_nrt": False}
# Numba's annotation keeps the first parameter, which no caller gives.
_intrinsic: Any = intrinsic


class _WithoutEntry(compiler.Compiler):
    """Leaves out the entry from Python, which takes longer to compile than most helpers do."""

    def define_pipelines(self) -> Any:
        self.state.flags.no_cpython_wrapper = self.state.flags.no_cfunc_wrapper = True
        return super().define_pipelines()


class _KernelCompiler(compiler.Compiler):
    """Leaves out the entry from C, which nothing calls."""

    def define_pipelines(self) -> Any:
        self.state.flags.no_cfunc_wrapper = True
        return super().define_pipelines()

    def compile_extra(self, function: Any) -> Any:
        with without_collection():
            return super().compile_extra(function)


class _Helper(CPUDispatcher):
    """Only kernels call its own code. A call from Python goes to `whole`, which is compiled if that ever happens."""

    def __init__(self, whole: Any) -> None:
        super().__init__(whole.py_func, targetoptions=whole.targetoptions, pipeline_class=_WithoutEntry)
        self._whole = whole

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._whole(*arguments, **keywords)

    def __reduce__(self) -> Any:
        return self._whole.__reduce__()


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """A part of kernels that makes no array of its own."""
    whole = njit(**options, **_OPTIONS | _NO_COUNTS)(function)
    return function if whole is function else _Helper(whole)  # it is the function under NUMBA_DISABLE_JIT


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that disappears into its caller, so that the caller's loop can still be vectorised."""
    return helper(function, forceinline=True)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    kernel = njit(pipeline_class=_KernelCompiler, **_OPTIONS, **options)(function)
    if kernel is not function:  # as it is under NUMBA_DISABLE_JIT
        kernel._cache = KernelCache(kernel)
    return kernel


def compiled_in_place(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array of its own. It then counts no references, which would cost more than its work."""
    return compiled(function, **_NO_COUNTS)


@_intrinsic
def local_copy(typing_context: Any, record: Any) -> Any:
    """A copy that lasts as long as the calling kernel. No array can alias it, so its fields may live in registers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        copy = cgutils.alloca_once(builder, context.get_data_type(record))
        cgutils.raw_memcpy(builder, copy, arguments[0], cgutils.intp_t(record.size), 1)
        return copy

    return record(record), emit


@_intrinsic
def write_back(typing_context: Any, record: Any, copy: Any) -> Any:
    """Numba's own assignment of a record goes byte by byte, and would split each field of a `local_copy` into eight."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cgutils.raw_memcpy(builder, arguments[0], arguments[1], cgutils.intp_t(record.size), 1)
        return context.get_dummy_value()

    return types.none(record, record), emit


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
