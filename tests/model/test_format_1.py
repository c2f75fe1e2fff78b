"""What release 0.1 saved goes on as it would have. That release wrote the samples and the notes."""

import shutil

import numpy as np
import pytest

from streamhosd import Detector
from streamhosd.scoring import score
from tests.live import messages, serving
from tests.model.cases import CASES
from tests.model.stored import contents, notes_on, pair, rewrite, unpack
from tests.model.write_samples import SERVED, rows_of

LEARNED = [name for name in CASES if name not in ("learning", "unused")]
ONE_SOURCE = [name for name in LEARNED if len(CASES[name].sources) == 1]


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    return unpack(1, tmp_path_factory.mktemp("format-1"))


class Resumed:
    """A sample, run to the end of its signal."""

    def __init__(self, samples, name):
        case, self.notes = CASES[name], notes_on(samples, name)
        signal, sources = case.simulate()
        self.detector = detector = Detector.load(samples / f"{name}.npz")
        self.outputs = [detector.process(signal[case.cut :]), detector.flush()]
        self.events, self.settled = rows_of(self.outputs), rows_of(self.outputs, "settled")
        self.tolerance = 0.08 * detector.settings.window * case.rate
        self.truth = np.concatenate(sources) - (case.cut - self.notes["position"])
        self.expected = pair(self.notes["after"], self.truth[:, None], self.tolerance)[0]
        """The release's events, less its false alarms."""


@pytest.mark.parametrize("name", CASES)
def test_a_sample_opens_as_it_was_saved_and_is_not_changed(samples, name):
    case, notes, path = CASES[name], notes_on(samples, name), samples / f"{name}.npz"
    before = path.read_bytes()
    detector = Detector.load(path)
    assert contents(path)[0]["version"] == 1
    assert detector.settings == Detector(case.rate, **case.settings).settings
    assert (detector.position, detector.state) == (notes["position"], notes["state"])
    assert [component.active for component in detector.model()] == notes["active"]
    assert detector.frozen == (case.then == "freeze")
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", CASES)
def test_a_sample_gives_the_events_of_the_release(samples, name):
    resumed = Resumed(samples, name)
    assert len(resumed.expected) > 100
    for found in (resumed.events, resumed.settled):
        times = [row[0] for row in found]
        assert score(times, resumed.expected[:, 0], resumed.tolerance).sensitivity >= 0.99
        assert score(times, resumed.truth, resumed.tolerance).precision >= 0.99


@pytest.mark.parametrize("name", ONE_SOURCE)
def test_a_sample_keeps_its_labels_and_its_arrays_join(samples, name):
    resumed = Resumed(samples, name)
    for found in (resumed.events, resumed.settled):
        ours, theirs = pair(found, resumed.expected, resumed.tolerance)
        assert len(set(theirs[:, 2])) == len(CASES[name].sources[0].shapes)
        assert np.mean(ours[:, 2] == theirs[:, 2]) >= 0.99
    assert resumed.outputs[0].start == resumed.notes["next_row"]


@pytest.mark.parametrize("component", [0, 1])
def test_each_of_two_sources_keeps_its_component_and_its_label(samples, component):
    resumed = Resumed(samples, "fetal-ecg")
    events, expected, before = (
        [row for row in rows if row[1] == component]
        for rows in (resumed.events, resumed.notes["after"], resumed.notes["before"])
    )
    ours, _ = pair(events, expected, resumed.tolerance)
    assert len(ours) >= 0.99 * len(expected)
    # Both versions go on to give labels of their own to some fetal beats that a maternal one hits.
    saved = {row[2] for row in resumed.notes["before"]} - {-1}
    assert set(ours[:, 2]) & saved == {before[-1][2]}
    assert np.mean(ours[:, 2] == before[-1][2]) >= 0.9


@pytest.mark.parametrize("name", [name for name in LEARNED if name != "rewound"])
def test_what_the_release_has_reported_does_not_come_again(samples, name):
    resumed = Resumed(samples, name)
    reported = [row[0] for row in resumed.notes["before"]]
    for found in (resumed.events, resumed.settled):
        assert score([row[0] for row in found], reported, resumed.tolerance).hits == 0


@pytest.mark.parametrize("name", ["ecg", "complex", "learning"])
def test_a_migrated_detector_is_saved_in_the_present_format(samples, name, tmp_path):
    detector, case = Detector.load(samples / f"{name}.npz"), CASES[name]
    detector.save(tmp_path / "again")
    assert contents(tmp_path / "again")[0]["version"] > 1
    rest = case.simulate()[0][case.cut :]
    assert Detector.load(tmp_path / "again").process(rest).events == detector.process(rest).events


@pytest.mark.parametrize("array", [None, np.zeros((3, 1, 7))], ids=["missing", "misshapen"])
def test_a_sample_with_a_bad_array_is_refused(samples, tmp_path, array):
    path = tmp_path / "ecg.npz"
    shutil.copy(samples / "ecg.npz", path)
    rewrite(path, arrays={"bank.waveforms": array})
    with pytest.raises(ValueError, match=r"ecg\.npz is not a usable.*missing or does not fit"):
        Detector.load(path)


def test_a_service_resumes_from_the_folder_of_the_release_and_sets_nothing_aside(samples, tmp_path):
    folder = shutil.copytree(samples / "checkpoints", tmp_path / "state")
    files = sorted(folder.iterdir())
    assert [contents(path)[0]["version"] for path in files] == [1] * len(SERVED)
    with serving(state=folder, defaults={"preset": "ecg"}) as service:
        listener = service.listen()
        for name in SERVED:
            case = CASES[name]
            rest = case.simulate()[0][case.cut :]
            service.send(messages(rest, case.rate, size=1000, stream=name))
            service.end(name)
            assert not listener.end_of(len(rest), name)["notice"]
            found = [(e["sample"] + case.cut, e["label"]) for e in listener.bodies("event", name)]
            expected = notes_on(samples, name)["after"]
            ours, theirs = pair(found, expected, 0.02 * case.rate)
            assert len(found) == len(ours) == len(expected)  # So the first beats too.
            assert np.mean(ours[:, 1] == theirs[:, 2]) >= 0.99
    assert sorted(folder.iterdir()) == files
    assert all(contents(path)[0]["version"] > 1 for path in files)
