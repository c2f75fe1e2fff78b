"""How long the service takes to start, to notice a silent source, and to stop."""

import subprocess
import time

import numpy as np

from benchmarks.tables import print_table
from tests.live import BASE, COMMAND, PULL, messages, serving_apart


def _once(folder):
    seconds = {}
    began = time.monotonic()
    subprocess.run([*COMMAND, "--help"], check=True, stdout=subprocess.DEVNULL)
    seconds["`--help`"] = time.monotonic() - began

    began = time.monotonic()
    with serving_apart(
        folder, "--preset=ecg", "--state", folder, inputs=[PULL, "lsl:name=absent"]
    ) as service:
        listener = service.listen()
        seconds["From launch to the first status"] = time.monotonic() - began

        service.send(messages(BASE.signal[:5000]))
        began = time.monotonic()
        listener.end_of(5000)
        seconds["From the last sample to `lost`"] = time.monotonic() - began

        began = time.monotonic()
        service.process.terminate()
        assert service.process.wait() == 0
        seconds["From SIGTERM to exit, while resolving"] = time.monotonic() - began
    return seconds


def measure(folder, scale):
    runs = [_once(folder) for _ in range(max(round(4 * scale), 1))]
    print_table(
        f"Reactions with kernels cached, in {len(runs)} runs",
        ["What", "Median (s)", "Worst (s)"],
        [
            [key, *(f"{f([run[key] for run in runs]):.2f}" for f in (np.median, max))]
            for key in runs[0]
        ],
    )
