"""Format 2 is what docs/saved-models.md says, and serves a build that cannot read `working`."""

import re
from pathlib import Path

import numpy as np
import pytest

from streamhosd import Detector, Settings
from streamhosd.model.storage import FORMAT, VERSION
from streamhosd.scoring import score
from tests.model.cases import CASES
from tests.model.stored import contents, notes_on, pair, rewrite, unpack
from tests.model.write_samples import rows_of

PAGE = (Path(__file__).parents[2] / "docs" / "saved-models.md").read_text("utf-8")
ANOTHER_BUILD = {"engine": "another"}


def table(heading):
    """The rows under a heading, by their first cell."""
    section = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    rows = re.findall(r"^\| `(.+?)` \|(.*)\|$", section, re.MULTILINE)
    return {name: [cell.strip() for cell in rest.split("|")] for name, rest in rows}


def save(name, path, periods=None):
    """Save the case's detector. Return it, its output so far, and the rest of its input."""
    case = CASES[name]._replace(**{"saved_after": periods} if periods else {})
    signal = case.simulate()[0]
    detector = Detector(case.rate, signal.shape[1], **case.settings)
    output = detector.process(signal[: case.cut])
    detector.save(path)
    return detector, output, signal[case.cut :]


@pytest.mark.parametrize("name", ["ecg", "spikes", "order-4", "cross-spectra", "complex"])
def test_a_file_holds_what_the_manual_says(tmp_path, name):
    detector, _, _ = save(name, tmp_path / "state")
    header, arrays = contents(tmp_path / "state")
    assert header.keys() == table("Header").keys()
    assert (table("Header")["format"], table("Header")["version"]) == (
        [f"`{FORMAT}`"],
        [str(VERSION)],
    )
    assert header["settings"].keys() == Settings.model_fields.keys()
    assert arrays.keys() - {"working"} == table("Arrays").keys()

    settings, model = detector.settings, detector.model()[0]
    channels, window = header["channels"] * (1 + header["is_complex"]), len(model.waveform)
    sizes = {"K": settings.components, "C": channels, "W": window, "L": min(window // 8, 12)}
    sizes["F"] = len(model.frequencies)
    sizes["S"] = channels ** (settings.order if settings.spectra == "cross" else 1)
    for key, (kind, shape, _) in table("Arrays").items():
        assert arrays[key].dtype.name.startswith(kind), key
        axes = shape.split(", ") if shape else []
        assert len(axes) == arrays[key].ndim, key
        for axis, length in zip(axes, arrays[key].shape, strict=True):
            if axis.isalpha():
                sizes.setdefault(axis, length)
            assert eval(axis, {}, sizes) == length, key
    assert sizes.keys() == table("Sizes").keys()


def test_the_arrays_mean_what_the_manual_says(tmp_path):
    detector, output, _ = save("ecg", tmp_path / "state")
    (_, arrays), model, case = contents(tmp_path / "state"), detector.model()[0], CASES["ecg"]
    window = len(model.waveform)
    assert np.array_equal(arrays["templates.waveform"][0].T, model.waveform)
    assert abs(model.waveform).argmax() == window // 2
    assert arrays["rhythms.pace"][0] / model.rate == pytest.approx(case.sources[0].period, rel=0.1)
    labelled = arrays["classes.label"] >= 0
    assert set(arrays["classes.label"][labelled]) == {each.label for each in output.settled} - {-1}
    commonest = arrays["classes.means"][arrays["classes.count"].argmax(), 0]
    assert commonest.argmax() == min(window // 8, 12) + round(window / 10)
    first, second, lower, upper = arrays["spectra.bins"].T
    assert np.array_equal(first + second + lower, upper)
    real, imag, magnitude, _ = arrays["spectra.sums"][0, :, 0]
    assert np.hypot(real, imag).max() > 0
    assert (np.hypot(real, imag) <= 1.001 * magnitude).all()


def test_the_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    assert capsys.readouterr().out.startswith(f"{VERSION} (1, 1, ")


def assert_each_event_comes_once(before, after, expected, tolerance):
    counts = score([row[0] for row in before + after], [row[0] for row in expected], tolerance)
    assert len(after) > 100
    assert (counts.misses, counts.false_alarms) == (0, 0)


@pytest.mark.parametrize("name", ["ecg", "fetal-ecg"])
def test_a_stored_sample_goes_on_without_its_working_state(tmp_path, name):
    """If this fails for a field that was added before a release, see `write_samples.py`."""
    case, notes = CASES[name], notes_on(unpack(2, tmp_path), name)
    rewrite(tmp_path / f"{name}.npz", ANOTHER_BUILD, {"working": np.zeros(3, np.uint8)})
    detector = Detector.load(tmp_path / f"{name}.npz")
    assert (detector.position, detector.state) == (notes["position"], "tracking")
    signal, sources = case.simulate()
    outputs = [detector.process(signal[case.cut :]), detector.flush()]
    start, tolerance = case.cut // 2, 0.02 * case.rate
    truth = [[sample] for sample in np.concatenate(sources) if sample > start]
    for answer, before in (("settled", notes["settled"]), ("events", notes["before"])):
        before = [row for row in before if row[0] > start]
        assert_each_event_comes_once(before, rows_of(outputs, answer), truth, tolerance)
    ours, theirs = pair(rows_of(outputs), notes["after"], tolerance)
    assert np.mean(ours[:, 2] == theirs[:, 2]) >= (0.99 if len(sources) == 1 else 0.9)
    assert outputs[0].start == notes["next_row"]


@pytest.mark.parametrize("name", ["ecg", "fetal-ecg", "ppg", "spikes", "complex", "short-delay"])
def test_wherever_it_was_saved_another_build_loses_and_doubles_nothing(tmp_path, name):
    for periods in np.linspace(60, 62, 9):
        detector, first, rest = save(name, tmp_path / "state", periods)
        rewrite(tmp_path / "state", ANOTHER_BUILD, {"working": None})
        ours, theirs = (
            [each.process(rest), each.flush()]
            for each in (Detector.load(tmp_path / "state"), detector)
        )
        tolerance = 0.08 * detector.settings.window * detector.rate
        for answer in ("settled", "events"):
            before, expected = rows_of([first], answer), rows_of([first, *theirs], answer)
            assert_each_event_comes_once(before, rows_of(ours, answer), expected, tolerance)
        assert ours[0].start == theirs[0].start
        np.testing.assert_allclose(ours[0].conditioned, theirs[0].conditioned, atol=1e-9)


@pytest.mark.parametrize(("noise", "kind"), [(0.05, "pause"), (3.0, "unreadable")])
@pytest.mark.parametrize(("start", "end"), [(-20, 12), (-8, 2), (-1.6, 6), (-12, -1.6), (-12, -4)])
def test_another_build_goes_on_with_the_same_episodes(tmp_path, noise, kind, start, end):
    """The beats give way to noise from `start` to `end`, in seconds from the save."""
    case = CASES["defaults"]
    signal = case.simulate()[0]
    spell = signal[case.cut + round(start * case.rate) : case.cut + round(end * case.rate)]
    spell[:] = noise * np.random.default_rng(0).standard_normal(spell.shape)
    detector = Detector(case.rate)
    before = detector.process(signal[: case.cut]).episodes
    detector.save(tmp_path / "state")
    rewrite(tmp_path / "state", ANOTHER_BUILD)
    expected = detector.process(signal[case.cut :]).episodes
    found = Detector.load(tmp_path / "state").process(signal[case.cut :]).episodes
    assert kind in {episode.kind for episode in before + expected}
    assert [episode.kind for episode in found] == [episode.kind for episode in expected]
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours.start, ours.end) == pytest.approx((theirs.start, theirs.end), abs=0.5)
    episodes = before + found
    assert [each.start for each in episodes[::2]] == [each.start for each in episodes[1::2]]
