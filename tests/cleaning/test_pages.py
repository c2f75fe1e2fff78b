"""The examples of the pages on cleaning run as written."""

import re
import shlex
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from streamhosd.client import control
from streamhosd_services.cli import main
from streamhosd_services.lsl import load_pylsl
from tests.live import ANY_PORT, COMMAND, serving_apart

DOCS = Path(__file__).parents[2] / "docs"


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def words_of(line):
    """What follows `streamhosd`."""
    return shlex.split(line.replace("\\\n", "").replace("tcp://127.0.0.1:5558", ANY_PORT))[1:]


def test_the_example_of_the_reference_cleans():
    exec(examples("cleaning.md", "python")[0], names := {})
    assert names["cleaned"][-2500:].std(axis=0).max() < 0.03


@pytest.mark.slow
def test_the_amplifiers_stream_reaches_mne_lsl_without_its_heart(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    simulate, read, chain = examples("eeg.md", "python")
    play, serve, choose = map(words_of, examples("eeg.md", "sh"))
    exec(simulate, names := {})
    load_pylsl()  # conftest.py keeps it, and so the commands, on loopback.
    with ExitStack() as stack:
        service = stack.enter_context(serving_apart(tmp_path, *serve[1:], inputs=()))
        player = stack.enter_context(subprocess.Popen([*COMMAND, *play, "--speed", "5"]))
        stack.callback(player.kill)
        service.listen().status("EEG", state="tracking", condition=lambda s: s["samples"] > 6000)
        exec(read, names)
        assert "Fp1 eeg (16, 500)" in capsys.readouterr().out
        assert main([*choose, "--to", service.control]) == 0
        assert control("status", service.control)["streams"][0]["remove"] == [0]
    brain = names["brain"].std()
    assert names["signal"].std() > 1.5 * brain
    assert names["data"].std(axis=1).mean() == pytest.approx(brain, rel=0.2)
    exec(chain, names)
    assert names["cleaned"].shape == (2500, 16)
