"""Imports run one way, as docs/architecture.md says."""

import ast
import re
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for package in (ROOT / "streamhosd", ROOT / "services" / "streamhosd_services")
    for path in package.rglob("*.py")
}
ARCHITECTURE = (ROOT / "docs" / "architecture.md").read_text("utf-8")

LAYERS = [["kernels"], ["hosd"], ["model"], ["online"], ["batch", "cleaning"]]
"""The signal path. Each package may import those of the layers before its own."""
VOCABULARY = ["arrays", "events", "settings"]
ALSO = {"batch": ["recordings"]}
"""`decompose` takes a recording in place of samples."""
STEPS = {
    "scale": ["outbox", "results"],
    "intake": [],
    "tracking": ["intake", "outbox"],
    "review": ["intake", "outbox", "tracking"],
    "discovery": ["intake", "tracking"],
}
"""What each folder of online/ may import from it."""


@cache
def imports_of(module):
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import, which these tests would miss"
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            names |= {name if name in MODULES else node.module for name in inner}
    return names


def is_within(module, *packages):
    return any(f"{module}.".startswith(f"{package}.") for package in packages)


def imports_within(package):
    """Each import of a package's modules, as (importer, imported)."""
    modules = [module for module in MODULES if is_within(module, package)]
    assert modules, package
    return [(module, name) for module in modules for name in imports_of(module)]


def trespasses(parent, child, allowed):
    """The child's imports from its parent package, other than of itself and of those allowed."""
    allowed = [f"{parent}.{name}" for name in (child, *allowed)]
    return [
        (module, name)
        for module, name in imports_within(f"{parent}.{child}")
        if is_within(name, parent) and not is_within(name, *allowed)
    ]


def folders_of(path):
    return {each.parent.name for each in path.glob("*/__init__.py")}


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
    used = {name.split(".")[0] for _, name in imports_within("streamhosd")}
    assert used & {"streamhosd_services", "numba"} == {"numba"}


def test_each_layer_of_the_signal_path_imports_only_those_before_it():
    allowed = VOCABULARY
    for layer in LAYERS:
        for package in layer:
            assert not trespasses("streamhosd", package, allowed + ALSO.get(package, []))
        allowed = allowed + layer


def test_each_step_imports_only_those_before_it():
    assert STEPS.keys() == folders_of(ROOT / "streamhosd" / "online")
    for step, allowed in STEPS.items():
        assert not trespasses("streamhosd.online", step, allowed)


def test_the_signal_path_knows_no_socket_thread_or_clock():
    packages = [f"streamhosd.{package}" for layer in LAYERS for package in layer]
    used = {name for package in packages for _, name in imports_within(package)}
    assert "streamhosd.kernels.compiling" in used
    assert not used & {"zmq", "pylsl", "socket", "threading", "time"}


def test_the_architecture_names_each_package_and_no_file_that_is_gone():
    for parent in ("streamhosd", "streamhosd/online", "services/streamhosd_services"):
        for folder in folders_of(ROOT / parent):
            assert f"{folder}/" in ARCHITECTURE
    paths = [path.as_posix() for path in (*MODULES.values(), *ROOT.glob("tests/**/*.py"))]
    for name in re.findall(r"[\w/]+\.py\b", ARCHITECTURE):
        assert any(path.endswith(f"/{name}") for path in paths), name
