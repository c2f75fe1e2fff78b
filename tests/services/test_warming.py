"""The progress of a real compilation, of a chain of kernels small enough for a test."""

import importlib
import logging
import sys

import numba
import pytest

from streamhosd_services import warming
from streamhosd_services.cli.progress import compiling_bar

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


@pytest.fixture
def chain(tmp_path, monkeypatch, caplog):
    """Loads four kernels anew, of which the last calls the others, and one that nobody calls."""
    calls = {"unused": "x", "a": "x + 1", "b": "a(x) + 1", "c": "a(x) + b(x)", "last": "c(x)"}
    kernels = (
        f"@kernel\ndef {n}(x: int) -> int:\n    return {body}\n" for n, body in calls.items()
    )
    path = tmp_path / "chain.py"
    path.write_text("\n".join(["from streamhosd.kernels.compiling import kernel", *kernels]))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(warming, "_FEWEST_KERNELS", 4)
    caplog.set_level(logging.INFO, warming.log.name)

    def load():
        sys.modules.pop("chain", None)
        return importlib.import_module("chain")

    yield load
    del sys.modules["chain"]


def test_a_log_follows_the_first_start_and_is_silent_on_the_second(chain, caplog):
    for _ in range(2):
        with warming.compiling_shown(compiling_bar):
            assert chain().last(1) == 5
    first, *steps, last = caplog.messages
    assert first.startswith("compiling 4 kernels")
    assert steps == [f"compiling: {percent}%" for percent in (20, 40, 60, 80)]
    assert last.startswith("compiled in")


def test_a_terminal_gets_a_bar_instead(chain, caplog, capsys, monkeypatch):
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)
    with warming.compiling_shown(compiling_bar):
        chain().last(1)
    assert "80%" in capsys.readouterr().err.partition("━")[2]
    assert not any("%" in message for message in caplog.messages)


def test_a_short_compilation_is_not_announced(chain, caplog):
    with warming.compiling_shown():
        assert chain().b(1) == 3
    assert caplog.messages == []
