"""Run command lines as a reader of the manual would."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

import pytest

from tests.live import wait_until

UNSHARE = ["unshare", "--map-root-user", "--net"]
PATIENCE = 300


class Terminals(ExitStack):
    """Shells in one folder. All that they have started ends with them."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self._prefix, self._numbers = folder, [], count()
        screens = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
        self._env = {key: value for key, value in os.environ.items() if key not in screens}
        self._env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self._env |= {"PYTHONUNBUFFERED": "1", "no_proxy": "127.0.0.1"}

    def isolate(self):
        """Move to a network with only `lo`, where the manual's fixed ports are nobody else's."""
        tools = all(map(shutil.which, ["unshare", "nsenter", "ip", "curl"]))
        if not tools or subprocess.run([*UNSHARE, "true"]).returncode:
            pytest.skip("needs network namespaces, iproute2 and curl")
        holder = [*UNSHARE, "sh", "-c", "ip link set lo up && echo up && cat"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        process = self.enter_context(subprocess.Popen(holder, **pipes))
        assert process.stdout.readline() == b"up\n"
        self._prefix = ["nsenter", f"-t{process.pid}", "--user", "--net", "--preserve-credentials"]

    def start(self, line, until=""):
        """Start a command that goes on running, and wait `until` it has printed that."""
        job = self._launch(f"exec {line.removesuffix('&')}")
        job.wait_for(until)
        return job

    def run(self, line):
        """Run a command, which must succeed, and return what it printed."""
        return self._launch(line).finish()

    def _launch(self, line):
        path = self.folder / f".terminal-{next(self._numbers)}"
        with path.open("w") as log:
            process = subprocess.Popen(
                [*self._prefix, "bash", "-c", line],
                cwd=self.folder,
                env=self._env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        job = Job(process, path)
        self.callback(job.kill)
        return job


class Job:
    def __init__(self, process, path):
        self._process, self._path = process, path

    @property
    def printed(self):
        return self._path.read_text("utf-8", "replace")

    def wait_for(self, text, times=1):
        def is_there():
            return self.printed.count(text) >= times

        wait_until(lambda: is_there() or self._process.poll() is not None, PATIENCE)
        assert is_there(), self.printed

    def finish(self):
        assert self._process.wait(PATIENCE) == 0, self.printed
        assert "Traceback" not in self.printed, self.printed
        return self.printed

    def interrupt(self):
        self._process.send_signal(signal.SIGINT)
        return self.finish()

    def kill(self):
        if self._process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
