import csv
from typing import NamedTuple

import numpy as np
import pytest

from streamhosd import simulate
from streamhosd_services.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def rows(self):
        return list(csv.DictReader(self.out.splitlines()))

    def column(self, name):
        return np.array([float(row[name] or "nan") for row in self.rows])

    def assert_refused(self, cause):
        (line,) = self.err.splitlines()
        assert (self.status, self.out) == (2, "")
        assert cause in line


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda line: Outcome(main(line.split()), *capsys.readouterr())


@pytest.fixture
def write_ecg(tmp_path):
    """Writes a table with one heart per seed, and returns their truths."""

    def write(name="ecg.csv", seeds=(0,), duration=40, lost=slice(0)):
        truths = [simulate.ecg(duration, 250, seed=seed) for seed in seeds]
        table = np.column_stack([np.arange(duration * 250) / 250, *(t.signal for t in truths)])
        header = ",".join(["time", *(f"lead{index}" for index in range(len(seeds)))])
        (tmp_path / name).parent.mkdir(exist_ok=True)
        rows = np.delete(table, lost, axis=0)
        np.savetxt(tmp_path / name, rows, "%.17g", ",", header=header, comments="")
        return truths

    return write
