"""The one way in which kernels are compiled and cached.

A kernel has one signature, which its annotations give. It runs without the GIL and without numba's
allocator: one that tried to allocate would not compile, so callers bring all the memory.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import compiler
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin

from streamhosd.arrays import Vector
from streamhosd.kernels.structs import numba_type

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    # Enough freedom to vectorize sums, without the flags that would remove tests for NaN.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_PACKAGES_WITH_KERNELS = ("kernels", "hosd", "model", "online")
_MARKS_OF_KERNELS = (b"kernels.compiling import", b"kernels.structs import")


def kernel(function: Function) -> Function:
    """Compile `function` on first use, for other kernels or for Python."""
    return function if numba.config.DISABLE_JIT else cast(Function, _Kernel(function))


def exact(function: Function) -> Function:
    """Like `kernel`, with no freedom to reorder, for recurrences: chunks must change no bit."""
    return function if numba.config.DISABLE_JIT else cast(Function, _Kernel(function, False))


def entry(function: Function) -> Function:
    """Like `kernel`, but trust Python to pass the annotated types, which saves microseconds."""
    return function if numba.config.DISABLE_JIT else cast(Function, _Entry(function))


class _Kernel:
    def __init__(self, function: Callable[..., Any], reorder: bool = True) -> None:
        update_wrapper(self, function)
        self._function = function
        self._options = _OPTIONS if reorder else _OPTIONS | {"fastmath": False}

    def __call__(self, *arguments: Any) -> Any:
        return self.for_python(*arguments)

    @cached_property
    def _argument_types(self) -> tuple[Any, ...]:
        annotations = self._function.__annotations__
        return tuple(numba_type(kind) for name, kind in annotations.items() if name != "return")

    @cached_property
    def for_python(self) -> Any:
        dispatcher = numba.njit(**self._options)(self._function)
        with suppress(RuntimeError):  # No writable cache folder: compile at each start.
            dispatcher._cache = _PackageCache(self._function)
        dispatcher.compile(self._argument_types)
        dispatcher.disable_compile()
        return dispatcher

    def _translate(self) -> tuple[Any, Any, Any]:
        """Return the signature, the description and the code, for other kernels to call."""
        typing, target = cpu_target.typing_context, cpu_target.target_context
        flags = cpu_target.options.parse_as_flags(
            compiler.Flags(), self._options | {"nopython": True}
        )
        flags.no_compile = flags.no_cpython_wrapper = True
        # Without its allocator, numba does not let a function return even a view of an array.
        flags.nrt = self._function.__annotations__["return"] is Vector
        library = _Unfinished(target.codegen(), self._function.__name__)
        result = compiler.compile_extra(
            typing, target, self._function, self._argument_types, None, flags, {}, library
        )
        return result.signature, result.fndesc, library

    @cached_property
    def _numba_type_(self) -> Any:
        """What numba asks for when it meets this kernel in another."""
        own_signature, description, library = self._translate()

        def infer(_: Any, given: Any, keywords: Any) -> Any:
            return cpu_target.typing_context.resolve_overload(
                self, [own_signature], given, keywords
            )

        def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.add_linking_libs([library])
            return context.call_internal(builder, description, signature, values)

        lower_builtin(self, types.VarArg(types.Any))(call)
        return types.Function(type("Call", (AbstractTemplate,), {"key": self, "generic": infer}))


class _Entry(_Kernel):
    @cached_property
    def _unchecked(self) -> Any:
        return self.for_python.get_overload(self._argument_types)

    def __call__(self, *arguments: Any) -> Any:
        return self._unchecked(*arguments)


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    """Code that is optimized and assembled only within the kernel that Python calls.

    numba would do both again at each level of calls, which takes most of its time.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _PackageCache(FunctionCache):  # type: ignore[misc]
    """A cache that never stands in the way: what cannot be read or written is compiled anew."""

    def _index_key(self, signature: object, codegen: object) -> object:
        # numba watches only a kernel's own file, and would miss a change in one that it calls.
        return super()._index_key(signature, codegen), sources_digest()

    def load_overload(self, signature: object, context: object) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, result: object) -> None:
        with suppress(Exception):  # A full disk, or an index that could not be flushed.
            super().save_overload(signature, result)


@cache
def sources_digest() -> str:
    """Return a text that changes whenever the source of any kernel does."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for package in _PACKAGES_WITH_KERNELS:
        for path in sorted((root / package).rglob("*.py")):
            source = path.read_bytes()
            if package == "kernels" or any(line in source for line in _MARKS_OF_KERNELS):
                digest.update(source)
    return digest.hexdigest()
