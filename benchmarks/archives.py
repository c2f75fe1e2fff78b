"""`detect` on long files and on many files: time and peak memory. Needs Linux and 1 GB of disk."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import edfio
import numpy as np
import soundfile

from benchmarks.tables import print_table
from streamhosd import simulate
from streamhosd.online.detector import warm_up

RATE = 360
GAIN = 1000

# Libraries are loaded before the clock starts, so that their fixed cost cannot flatter the ratio.
MEASURED = """
import json, re, sys, time
import edfio, scipy.ndimage, soundfile, wfdb
import streamhosd_services.cli.detect_run
from streamhosd.online.detector import warm_up
from streamhosd_services.cli import main
warm_up()
start = time.perf_counter()
assert main(sys.argv[1:]) == 0
seconds = time.perf_counter() - start
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(json.dumps([seconds, peak / 1024]))
"""


def counts(hours, seed=0):
    """A simulated lead as 16-bit counts, of which up to six minutes are unique."""
    unique = simulate.ecg(min(360, 3600 * hours), RATE, noise=0.05, seed=seed).signal.ravel()
    return np.resize((unique * GAIN).astype("<i2"), round(hours * 3600) * RATE)


def write_wfdb(path, signal):
    signal.tofile(path.with_suffix(".dat"))
    path.write_text(f"{path.stem} 1 {RATE} {len(signal)}\n{path.stem}.dat 16 {GAIN}/mV\n")


def write_text(path, signal):
    with path.open("w") as file:
        file.write("time,ecg\n")
        for start in range(0, len(signal), 2**20):
            values = enumerate(signal[start : start + 2**20].tolist(), start)
            file.writelines(f"{index / RATE:.4f},{value}\n" for index, value in values)


FORMATS = {
    "WFDB": (".hea", write_wfdb),
    "EDF": (".edf", lambda path, x: edfio.Edf([edfio.EdfSignal(x / GAIN, RATE)]).write(path)),
    "WAV": (".wav", lambda path, x: soundfile.write(path, x, RATE)),
    "NPY": (".npy", np.save),
    "Text with a time column": (".csv", write_text),
}


def detect(folder, paths, *flags):
    """Return the seconds, the peak megabytes and the number of events of a run."""
    out = folder / "events.csv"
    words = ["-q", "detect", *paths, "--rate", str(RATE), "--preset", "ecg", "--out", out, *flags]
    seconds, peak = json.loads(subprocess.check_output([sys.executable, "-c", MEASURED, *words]))
    return seconds, peak, out.read_text().count("\n") - 1


def long_files(hours):
    rows = []
    for name, (suffix, write) in FORMATS.items():
        runs = []
        for duration in (hours / 10, hours):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, f"record{suffix}")
                write(path, counts(duration))
                runs.append(detect(Path(folder), [path]))
        (first, small, _), (second, large, _) = runs
        rows.append([name, f"{second:.1f}", f"{second / first:.1f}", f"{large / small:.2f}"])
    header = ["Format", "Seconds", "Time, over that of a tenth", "Memory, over that of a tenth"]
    print_table(f"`detect` on {hours:g} hours", header, rows)


def many_files(files):
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        paths = [folder / f"record{index}.hea" for index in range(files)]
        for seed, path in enumerate(paths):
            write_wfdb(path, counts(1, seed))
        rig = folder / "rig.npy"
        np.save(rig, np.column_stack([counts(files / 64, seed) for seed in range(64)]))
        cases = {
            f"{files} WFDB records of 1 h": (paths,),
            f"64 channels of {files * 60 / 64:g} min, `--each-channel`": ([rig], "--each-channel"),
        }
        for title, arguments in cases.items():
            one, two = (detect(folder, *arguments, "--threads", threads) for threads in "12")
            assert one[2] == two[2]
            rows.append([title, f"{one[0]:.1f}", f"{two[0]:.1f}", f"{one[0] / two[0]:.2f}"])
    print_table("`detect` on threads", ["Work", "One (s)", "Two (s)", "Ratio"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24, help="length of the long files")
    parser.add_argument("--files", type=int, default=16, help="how many to run side by side")
    arguments = parser.parse_args()
    warm_up()
    long_files(arguments.hours)
    many_files(arguments.files)


if __name__ == "__main__":
    main()
