"""The cache saves compiling, and never stands in the way."""

import errno
import runpy
import sys
from types import ModuleType

import numba
import numpy as np
import pytest
from numba.core import caching

from streamhosd.arrays import Vector
from streamhosd.kernels import compiling

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="needs the compiler")

SOURCE = """
from streamhosd.kernels.compiling import kernel

@kernel
def double(value: float) -> float:
    return 2 * value
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Define and run a kernel as a new process would. Return whether it came from the cache."""
    (tmp_path / "doubling.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setitem(sys.modules, "doubling", ModuleType("doubling"))

    def run():
        double = runpy.run_path(str(tmp_path / "doubling.py"), run_name="doubling")["double"]
        assert double(21.0) == 42
        return bool(double.for_python.stats.cache_hits)

    return run


def test_the_second_start_does_not_compile(start):
    assert [start(), start()] == [False, True]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"], ids=["index", "code"])
@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: bytes(len(data))],
    ids=["emptied", "cut", "zeroed"],
)
def test_a_damaged_cache_is_replaced(start, tmp_path, suffix, damage):
    start()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [start(), start()] == [False, True]


@pytest.mark.parametrize("damaged", [False, True])
def test_a_full_disk_stops_no_start(start, tmp_path, monkeypatch, damaged):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    if damaged:
        start()
        next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", refuse)
    assert [start(), start()] == [False, False]


def test_it_starts_where_no_cache_folder_can_be_made(start, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert [start(), start()] == [False, False]


def test_a_change_in_any_kernel_s_source_outdates_the_cache(start, monkeypatch):
    start()
    monkeypatch.setattr(compiling, "sources_digest", lambda: "another")
    assert [start(), start()] == [False, True]


def test_a_kernel_that_allocates_does_not_compile():
    @compiling.kernel
    def allocate(values: Vector) -> float:
        return np.zeros(len(values))[0]

    with pytest.raises(numba.TypingError, match="zeros"):
        allocate(np.zeros(3))


def test_a_kernel_refuses_other_types_than_its_annotations():
    @compiling.kernel
    def first(values: Vector) -> float:
        return values[0]

    with pytest.raises(TypeError, match="No matching definition"):
        first(np.zeros(3, np.float32))
