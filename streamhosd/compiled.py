"""The one way in which kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorize sums, without the flags that would remove tests for NaN.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile `function` to run without the GIL and without numba's allocator.

    A kernel that tried to allocate would not compile, so callers bring all the memory.
    """
    dispatcher = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy", _nrt=False)(
        function
    )
    if dispatcher is not function:  # It is the same object under NUMBA_DISABLE_JIT.
        with suppress(RuntimeError):  # No writable cache folder: compile at each start.
            dispatcher._cache = _PackageCache(function)
    return cast(Function, dispatcher)


class _PackageCache(FunctionCache):  # type: ignore[misc]
    """numba watches only a kernel's own file, and would miss a change in one that it calls."""

    def _index_key(self, signature: object, codegen: object) -> object:
        return super()._index_key(signature, codegen), _kernel_sources_digest()


@cache
def _kernel_sources_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    kernels = b"".join(text for text in sources if b"@kernel" in text)
    return hashlib.sha256(kernels).hexdigest()
