"""The one way in which kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    # Enough freedom to vectorize sums, without the flags that would remove tests for NaN.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def kernel(function: Function) -> Function:
    """Compile `function` to run without the GIL and without numba's allocator.

    A kernel that tried to allocate would not compile, so callers bring all the memory.
    """
    return function if numba.config.DISABLE_JIT else cast(Function, _Kernel(function))


def entry(function: Function) -> Function:
    """Compile a kernel whose one caller always passes the same types, and check them only once.

    For nested tuples of arrays, numba's check takes ten times as long as the call.
    """
    return function if numba.config.DISABLE_JIT else cast(Function, _Entry(function))


def step(function: Function) -> Function:
    """Mark `function` as a named part of the kernel that calls it, into which it is pasted.

    numba optimizes a kernel again in each one above it, so deep calls with large arguments
    multiply the time to compile.
    """
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


class _Kernel:
    """One function with two entries: a cached one for Python, and a bare one for other kernels.

    The wrapper that unpacks Python's arguments often takes longer to compile than the function.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.for_python = numba.njit(**_OPTIONS)(function)
        with suppress(RuntimeError):  # No writable cache folder: compile at each start.
            self.for_python._cache = _PackageCache(function)
        self._for_kernels = numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
        self._numba_type_ = numba.typeof(self._for_kernels)

    def __call__(self, *arguments: Any) -> Any:
        return self.for_python(*arguments)


class _Entry(_Kernel):
    _compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is None:
            self._compiled = self.for_python.compile(tuple(map(numba.typeof, arguments)))
        return self._compiled(*arguments)


class _PackageCache(FunctionCache):  # type: ignore[misc]
    """numba watches only a kernel's own file, and would miss a change in one that it calls."""

    def _index_key(self, signature: object, codegen: object) -> object:
        return super()._index_key(signature, codegen), _kernel_sources_digest()


@cache
def _kernel_sources_digest() -> str:
    package, digest = Path(__file__).parent, hashlib.sha256()
    for pattern in ("compiled.py", "spectra/*.py", "online/*.py", "batch/*.py"):
        for path in sorted(package.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()
