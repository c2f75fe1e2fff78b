import numpy as np
import pytest

from streamhosd import simulate
from streamhosd.recordings import open_recording
from tests import rigs

RATE = 250.0
ECG = simulate.ecg(duration=60, rate=RATE).signal
N = len(ECG)


def left_out(folder, columns):
    path = folder / "rig.csv"
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.6f", ",", header=",".join(columns), comments="")
    return open_recording(path, rate=RATE).left_out


def test_a_dead_electrode_of_a_montage_stays(tmp_path):
    edfio = pytest.importorskip("edfio")
    leads = [edfio.EdfSignal(row, RATE, physical_dimension="mV") for row in (ECG, np.zeros(N))]
    edfio.Edf(leads).write(tmp_path / "rig.edf")
    assert open_recording(tmp_path / "rig.edf").indices == (0, 1)


def test_of_a_whole_board_only_the_heart_is_read(tmp_path):
    np.save(tmp_path / "board.npy", rigs.board(ECG, RATE))
    assert open_recording(tmp_path / "board.npy", rate=RATE).indices == (1,)


@pytest.mark.parametrize(
    ("columns", "reasons"),
    [
        ({"a": ECG, "b": np.where(np.arange(N) < N - 300, 0, ECG)}, {}),
        ({"a": rigs.trigger(N), "b": np.round(4 * ECG)}, {0: "trigger"}),
        ({"a": ECG, "b": np.zeros(N)}, {1: "constant"}),
        ({"a [mV]": ECG, "b [mV]": np.zeros(N)}, {1: "constant"}),
        ({"Fz [uV]": rigs.eeg(N, 1), "II [mV]": ECG, "TRIG": ECG}, {2: "trigger"}),
        ({"a": np.zeros(N), "AUX": ECG}, {0: "constant"}),
        ({"a": np.zeros(N), "b": rigs.trigger(N)}, {0: "constant"}),
    ],
    ids=["late lead", "coarse", "flat", "flat volts", "two units", "only spare", "only pulses"],
)
def test_the_rule_reads_ahead_in_a_file(tmp_path, columns, reasons):
    assert left_out(tmp_path, columns) == reasons
