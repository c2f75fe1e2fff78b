import errno
import signal
import subprocess
import sys

import click
import pytest

from streamhosd.settings import Settings
from streamhosd_services.cli import COMMANDS
from streamhosd_services.cli.errors import exit_status
from streamhosd_services.cli.settings_flags import settings_flags

STREAMHOSD = [sys.executable, "-m", "streamhosd_services"]


def test_help_loads_nothing_heavy():
    program = (
        "import sys; from streamhosd_services.cli import COMMANDS, main\n"
        "assert main(['--help']) == 0 and 'pydantic' not in sys.modules\n"
        "assert all(main([name, '--help']) == 0 for name in COMMANDS)\n"
        "print({'numpy', 'numba', 'scipy', 'bokeh', 'zmq', 'rich'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert all(f"Usage: streamhosd {name}" in printed for name in COMMANDS)
    assert printed.splitlines()[-1] == "set()"


def test_version(run):
    assert run("--version").out.startswith("streamhosd 0.")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("detcet", "Did you mean 'detect'?"),
        ("detect", "FILES"),
        ("detect a.csv --windw 2", "--window"),
        ("detect a.csv --order 5", "order=5"),
        ("detect a.csv --band 40,1", "band must rise"),
        ("detect a.csv --rate nan", "above 0"),
        ("detect a.csv", "a.csv: No such file"),
        ("detect .", "folder"),
    ],
)
def test_a_mistake_gets_one_line(run, line, cause):
    run(line).assert_refused(cause)


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (ValueError("two\nlines\x1b[31m"), 2, r"two\nlines\x1b[31m"),
        (OSError(errno.EADDRINUSE, "Address already in use"), 2, "already in use"),
        (OSError(errno.ENOSPC, "No space left on device", "out.csv"), 1, "out.csv: No space"),
        (ModuleNotFoundError(name="wfdb.io"), 2, 'pip install ".[files]"'),
    ],
)
def test_errors_become_a_line_and_a_status(capsys, error, status, line):
    assert exit_status(error) == status
    (printed,) = capsys.readouterr().err.splitlines()
    assert line in printed


def test_a_bug_is_not_passed_off_as_the_users_mistake(capsys):
    assert exit_status(KeyError("oops")) == 1
    assert "KeyError" in capsys.readouterr().err


def given_settings(line):
    command = settings_flags()(click.Command("try", callback=lambda settings: settings))
    return command.main(line.split(), standalone_mode=False)


@pytest.mark.parametrize(
    ("line", "settings"),
    [
        ("", {}),
        ("--preset ppg", {"preset": "ppg"}),
        ("--band 1 30", {"band": (1, 30)}),
        ("--band 1,30 --no-gate", {"band": (1, 30), "gate": False}),
        ("--band=1,30 --merge", {"band": (1, 30), "merge": True}),
        ("--order 4 --max-delay 0.2", {"order": 4, "max_delay": 0.2}),
        ("--threshold 4.5", {"threshold": 4.5}),
        ("--threshold cumulant", {"threshold": "cumulant"}),
    ],
)
def test_only_the_flags_given_become_settings(line, settings):
    assert given_settings(line) == settings


def test_every_setting_is_a_flag(run):
    text = run("detect --help").out
    assert all(f"--{name.replace('_', '-')} " in text for name in Settings.model_fields)


@pytest.mark.parametrize("ending", ["closed pipe", "interrupt"])
def test_an_early_end_is_quiet(tmp_path, write_ecg, ending):
    # More events than a pipe holds, so that the command is still running.
    write_ecg(seeds=range(8), duration=600)
    command = [*STREAMHOSD, "-q", "detect", tmp_path / "ecg.csv", "--each-channel"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"sample,")
        if ending == "interrupt":
            process.send_signal(signal.SIGINT)
            process.stdout.read()
        process.stdout.close()
        assert process.stderr.read() == b""
        assert process.wait() == (130 if ending == "interrupt" else 0)
