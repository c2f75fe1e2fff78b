from pathlib import Path

import numpy as np

from streamhosd import decompose


def test_the_command_gives_what_the_library_gives(run, write_ecg):
    (truth,) = write_ecg()
    outcome = run("decompose ecg.csv --components 2 --save-components parts.npz --report r.html")
    result = decompose(truth.signal, 250.0, components=2)
    assert len(result.events) > 40
    np.testing.assert_array_equal(outcome.column("sample"), [e.sample for e in result.events])
    with np.load("parts.npz") as saved:
        assert (saved["rate"], saved["labels"].tolist()) == (250, ["lead0"])
        np.testing.assert_allclose(saved["waveform_0"], result.components[0].waveform)
        np.testing.assert_allclose(saved["signal_0"], result.components[0].signal)
        np.testing.assert_allclose(saved["residual"], result.residual)
    assert Path("r.html").read_text().lower().startswith("<!doctype html>")


def test_a_recording_that_is_too_short_is_refused_by_name(run, write_ecg):
    write_ecg(duration=1)
    run("decompose ecg.csv").assert_refused("ecg.csv: signal has 250 samples")
