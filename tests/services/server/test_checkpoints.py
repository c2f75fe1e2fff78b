import pytest

from streamhosd import Detector
from tests.kills import kill_repeatedly
from tests.live import BASE, assert_good, messages, serving

FIRST, SECOND = BASE.signal[:15_000], BASE.signal[15_000:22_500]


def run(signal, rate=BASE.rate, **config):
    with serving(**config) as service:
        listener = service.listen()
        service.send(messages(signal, rate, size=250))
        service.end()
        return listener, listener.end_of(len(signal))


@pytest.fixture
def checkpoint(tmp_path):
    run(FIRST, state=tmp_path)
    (path,) = tmp_path.iterdir()
    return path


def test_a_restarted_service_tracks_at_once(tmp_path, checkpoint):
    listener, status = run(SECOND, state=tmp_path, defaults={"refractory": 0.25})
    truth = (BASE.samples[BASE.samples < 22_400] - len(FIRST)) / BASE.rate
    assert_good([time for time in listener.events("time") if time < 29.6], truth, after=1)
    assert not status["notice"]
    assert Detector.load(checkpoint).settings.refractory == 0.25


@pytest.mark.parametrize(
    ("damage", "changes", "words"),
    [
        (lambda data: data[: len(data) // 2], {}, "damaged"),
        (lambda data: b"", {}, "damaged"),
        (bytes, {"rate": 300}, "at 250 Hz, not 1 at 300 Hz"),
        (bytes, {"defaults": {"window": 1.5}}, "window"),
    ],
)
def test_a_checkpoint_that_does_not_fit_is_set_aside(tmp_path, checkpoint, damage, changes, words):
    content = damage(checkpoint.read_bytes())
    for number in (1, 2):
        checkpoint.write_bytes(content)
        listener, status = run(SECOND, state=tmp_path, **changes)
        assert words in status["notice"]
        assert status["notice"].endswith(f"set aside as {checkpoint}.set-aside-{number}")
        assert listener.events()
    assert [path.read_bytes() for path in tmp_path.glob("*set-aside*")] == [content, content]


def test_a_checkpoint_given_in_place_of_its_folder_is_refused(checkpoint):
    with pytest.raises(ValueError, match="needs a folder"), serving(state=checkpoint):
        pass


def test_names_that_differ_only_in_case_or_symbols_keep_their_own_files(tmp_path):
    with serving(state=tmp_path) as service:
        listener = service.listen()
        for name in ("a/b", "a_b", "A_b"):
            service.send(messages(FIRST[:100], stream=name))
            listener.status(name)
    assert len({path.name.lower() for path in tmp_path.iterdir()}) == 3


@pytest.mark.slow
def test_kills_leave_readable_checkpoints_and_every_published_event_logged(tmp_path):
    outcome = kill_repeatedly(tmp_path, kills=3)
    assert outcome.published_events > 0
    assert outcome.checkpoints_read > 0
    assert (outcome.unreadable_checkpoints, outcome.unlogged_events, outcome.torn_lines) == (
        0,
        0,
        0,
    )


def test_a_start_clears_away_its_own_unfinished_files_and_no_others(tmp_path, checkpoint):
    (tmp_path / ".k3j5h2l1.partial").write_bytes(checkpoint.read_bytes()[:1000])
    (tmp_path / ".download.partial").write_text("somebody's data")
    with serving(state=tmp_path):
        assert [path.name for path in tmp_path.glob(".*")] == [".download.partial"]
