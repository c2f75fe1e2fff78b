"""One ECG in the layouts that watches, wristbands and lab programs export.

Each function takes a folder and `heart`, which gives the ECG in mV at a rate. It returns the path,
the rate, and the factor from mV to the file's values.
"""

import gzip
import json
from datetime import datetime, timedelta
from functools import partial

import numpy as np

from streamhosd import simulate
from tests.recordings import writers

START = datetime(2024, 1, 5, 13, 58, 58)
UNIX = 1_700_000_000


def heart(most_rows=None, duration=20):
    return lambda rate: simulate.ecg(duration, rate, noise=0.02).signal[:most_rows].round(4)


def save(path, lines):
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path


def breath(count, rate):
    return np.sin(np.arange(count) / rate * 1.6) * 3


def gravity(count):
    return np.random.default_rng(0).normal([0, 0, 1], 0.002, (count, 3)).round(3)


def watch(folder, ecg, words=("Sample Rate,512 hertz", "Lead,Lead I", "Unit,µV")):
    head = ['Name,"Doe, J."', "Symptoms,", "Version,1.90", words[0], "", "", *words[1:], ""]
    rows = (f"{value * 1000:.3f}".replace(".", ",") for value in ecg(512))
    return save(folder / "watch.csv", [*head, *rows]), 512, 1000


def wristband(folder, ecg):
    rows = (f"{value * 100:.2f}" for value in ecg(64))
    return save(folder / "BVP.csv", [f"{UNIX}.00", "64.000000", *rows]), 64, 100


def listed_channels(folder, ecg):
    values = ecg(500)
    head = ["rest.acq", "2 msec/sample", "2 channels", "ECG100C", "mV", "RSP100C", "Volts"]
    head += ["min\tCH1\tCH2\t", f"\t{len(values)}\t{len(values)}\t"]
    pairs = enumerate(zip(values, breath(len(values), 500), strict=True))
    rows = (f"{row / 30_000:g}\t{a:.5f}\t{b:.5f}\t" for row, (a, b) in pairs)
    return save(folder / "listed.txt", [*head, *rows]), 500, 1


def row_of_units(folder, ecg):
    values = ecg(256)
    head = [
        '"sep=\t"',
        "Unix_CAL\tLN_X_CAL\tStatus1_CAL\tLL-RA_CAL\t",
        "ms\tm/(s^2)\tno_units\tmV\t",
    ]
    pairs = enumerate(zip(values, gravity(len(values))[:, 2] * 9.81, strict=True))
    rows = (f"{(UNIX + row / 256) * 1e3:.3f}\t{g:.4f}\t128.0\t{a}\t" for row, (a, g) in pairs)
    return save(folder / "units.csv", [*head, *rows]), 256, 1


def no_labels(folder, ecg):
    values = ecg(250) * 1000
    count = np.arange(len(values))
    railed, idle = np.full((len(values), 3), -187500.02), np.zeros((len(values), 2))
    columns = [count % 256, values, railed, gravity(len(values)), idle, UNIX + count / 250, idle]
    np.savetxt(folder / "board.csv", np.column_stack(columns), "%f", "\t")
    return folder / "board.csv", 250, 1000


def coarse_stamps(folder, ecg):
    def stamp(row):
        return START + timedelta(seconds=round(row / 100 * 64 // 1 / 64, 3))

    rows = (f"{stamp(row)},{value * 1e4:.0f}" for row, value in enumerate(ecg(100)))
    return save(folder / "coarse.csv", ["datetime,ecg", *rows]), 100, 1e4


def keyed_rows(folder, ecg):
    head = ["Interval=\t0.0025 s", "ExcelDateTime=\t4.5296e+04\t05/01/2024 10:00:00.000000"]
    head += ["DateFormat=\t", "ChannelTitle=\tECG", "Range=\t2.000 mV"]
    rows = [f"{row / 400:g}\t{value:.4f}" for row, value in enumerate(ecg(400))]
    rows[20] += "\t#* task starts "
    return save(folder / "keyed.txt", [*head, *rows]), 400, 1


def interval_as_unit(folder, ecg):
    rows = (f"{row},{value:.4f}" for row, value in enumerate(ecg(125)))
    return save(folder / "bank.csv", ["'sample interval','II'", "'0.008 sec','mV'", *rows]), 125, 1


def bids(folder, ecg):
    values = ecg(250)
    pairs = enumerate(zip(breath(len(values), 250), values, strict=True))
    text = "".join(f"{a:.4f}\t{b:.4f}\t{5 * (row % 500 < 9)}\n" for row, (a, b) in pairs)
    sidecar = {"SamplingFrequency": 250, "Columns": ["respiratory", "cardiac", "trigger"]}
    (folder / "sub-01_task-rest_physio.json").write_text(json.dumps(sidecar))
    (folder / "sub-01_task-rest_physio.tsv.gz").write_bytes(gzip.compress(text.encode()))
    return folder / "sub-01_task-rest_physio.tsv.gz", 250, 1


def brainvision(folder, ecg):
    return writers.write_brainvision(folder, ecg(500)[:, None] / 1000, 500), 500, 1e-3


def fif(folder, ecg):
    raw = writers.as_raw(ecg(250)[:, None] / 1000, 250, ["ECG"])
    return writers.write_fif(folder, raw=raw), 250, 1e-3


def matlab(folder, ecg):
    return writers.write_matlab(folder, ecg=ecg(250), fs=250.0), 250, 1


def workbook(folder, ecg):
    rows = [(row / 250, value) for row, value in enumerate(ecg(250).tolist())]
    head = [["Resting ECG"], [], ["Time (s)", "ECG (mV)"]]
    return writers.write_xlsx(folder, Sheet=[*head, *rows]), 250, 1


_TEXTS = (watch, wristband, listed_channels, row_of_units, no_labels, coarse_stamps, keyed_rows)
TEXTS = {
    **{write.__name__: write for write in (*_TEXTS, interval_as_unit, bids)},
    "german": partial(watch, words=("Abtastrate,512 Hertz", "Ableitung,I", "Einheit,µV")),
}
ALL = TEXTS | {write.__name__: write for write in (brainvision, fif, matlab, workbook)}
