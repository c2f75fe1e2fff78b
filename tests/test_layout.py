"""Imports run one way, as docs/architecture.md says."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for package in (ROOT / "streamhosd", ROOT / "services" / "streamhosd_services")
    for path in package.rglob("*.py")
}


def imports_of(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in MODULES else node.module


@pytest.mark.parametrize("depth", [2, 3, None], ids=["packages", "subpackages", "modules"])
def test_there_is_no_import_cycle(depth):
    def unit(module):
        return ".".join(module.split(".")[:depth])

    graph = TopologicalSorter()
    for module in MODULES:
        used = {unit(name) for name in imports_of(module) if name in MODULES}
        graph.add(unit(module), *used - {unit(module)})
    assert "streamhosd.settings" in graph.static_order()


def test_the_library_does_not_import_the_services():
    used = {name for m in MODULES if m.split(".")[0] == "streamhosd" for name in imports_of(m)}
    assert {name.split(".")[0] for name in used} & {"streamhosd_services", "numba"} == {"numba"}


def test_the_signal_path_knows_no_socket_thread_clock_or_simulation():
    path = [m for m in MODULES if m.partition(".")[2].startswith(("spectra", "online", "batch"))]
    used = {name for module in path for name in imports_of(module)}
    assert "streamhosd.compiled" in used
    assert not used & {"zmq", "pylsl", "socket", "threading", "time", "streamhosd.simulate"}
