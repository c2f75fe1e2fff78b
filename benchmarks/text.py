"""How fast text is read, with and without Arrow, and beside another copy of streamhosd.

    python -m benchmarks.text [--against FOLDER]

Each reading runs in a process of its own, and the least processor time of the rounds counts.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.tables import print_table

ROOT = Path(__file__).parents[1]
ROUNDS = 3
# A first, short file pays for the imports.
READ = """
import json, sys, time
if sys.argv[2] == "core":
    sys.modules["pyarrow"] = None
from streamhosd.recordings import open_recording
for path in sys.argv[1] + ".short", sys.argv[1]:
    start = time.process_time()
    rows = sum(len(block.times) for block in open_recording(path, rate=250).blocks())
peak = next(line for line in open("/proc/self/status") if "VmHWM" in line)
print(json.dumps([time.process_time() - start, int(peak.split()[1]) / 1024, rows]))
"""


def table(rows, channels, form="%.4f", separator=",", stamp=lambda row: f"{row / 250:.3f}"):
    values = np.random.default_rng(0).normal(0, 300, (1000, channels))
    lines = [separator.join(form % value for value in row) for row in values]
    if stamp is None:
        return [lines[row % 1000] for row in range(rows)]
    return [f"{stamp(row)}{separator}{lines[row % 1000]}" for row in range(rows)]


def date(row):
    return (datetime(2024, 1, 5) + timedelta(seconds=row / 250)).isoformat(" ", "milliseconds")


TABLES = {
    "One column of counts": lambda: table(1_000_000, 1, "%d", stamp=None),
    "Time and one lead": lambda: table(1_000_000, 1),
    "The same, a tenth of the rows": lambda: table(100_000, 1),
    "Semicolons, decimal commas": lambda: [
        x.replace(".", ",") for x in table(10**6, 2, separator=";")
    ],
    "Time and 8 leads": lambda: table(500_000, 8),
    "`numpy.savetxt`, 2 leads": lambda: table(500_000, 2, "%.18e", " "),
    "Dates and one lead": lambda: table(500_000, 1, stamp=date),
}


def read(path, source, variant):
    command = [sys.executable, "-c", READ, path, variant]
    environment = os.environ | {"PYTHONPATH": str(source)}
    return json.loads(subprocess.check_output(command, env=environment, cwd=path.parent))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    against = parser.parse_args().against
    readers = {"now": (ROOT, "all"), "core": (ROOT, "core")}
    if against:
        readers["other"] = (against.absolute(), "all")
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, make in TABLES.items():
            lines = make()
            path.write_text("\n".join(lines))
            Path(f"{path}.short").write_text("\n".join(lines[:500]))
            rounds = [[read(path, *reader) for reader in readers.values()] for _ in range(ROUNDS)]
            assert (np.array(rounds)[..., 2] == len(lines)).all()
            seconds, memory, _ = np.min(rounds, axis=0).T
            ratios = [f"{other / seconds[0]:.1f}" for other in seconds[1:]]
            results.append([name, len(lines), f"{seconds[0]:.3f}", f"{memory[0]:.0f}", *ratios])
    peers = ["Times as fast as without Arrow", f"As {against}"][: len(readers) - 1]
    print_table("Reading text", ["Table", "Rows", "Seconds", "Peak MB", *peers], results)


if __name__ == "__main__":
    main()
