"""A rig's stream, with no `--channels`."""

from itertools import pairwise

import numpy as np
import pytest

from streamhosd import Detector, scoring, wire
from streamhosd.client import Producer
from streamhosd_services.notices import Notices
from streamhosd_services.server.checkpoints import Checkpoints
from tests import rigs
from tests.live import BASE, assert_good, messages, serving
from tests.lsl_streams import outlet, unique_name

N = 15_000
ECG = BASE.signal[:N]
BEATS = BASE.samples[BASE.samples < N] / BASE.rate
RIG = np.column_stack([rigs.eeg(N, 4), 1000 * ECG, rigs.trigger(N, codes=[32768])])
BOARD = rigs.board(ECG, BASE.rate)
LABELS = ["Fz", "Cz", "Pz", "Oz", "ECG", "TRIG"]
STREAMS = {
    "labels": (RIG, {"labels": LABELS}, "5 'TRIG' (trigger)"),
    "types": (RIG, {"types": ["EEG"] * 4 + ["ECG", "stim"]}, "5 (trigger)"),
    "units": (
        RIG * [1, 1, 1, 1, 1e-3, 1],
        {"labels": LABELS, "units": ["microvolts"] * 4 + ["mV", ""]},
        "5 'TRIG' (trigger)",
    ),
    "values": (RIG, {}, "5 (trigger)"),
    "board": (BOARD[:, [0, 1, 2, 17, 18, 19, 30, 31]], {}, "0, 6 (counter or clock)"),
}


def replay(rows, size=25, config=None, **texts):
    with serving(**config or {}) as service:
        listener = service.listen()
        service.send(messages(rows, size=size, **texts))
        service.end()
        return listener, listener.end_of(len(rows))


@pytest.mark.parametrize("transport", ["zmq", "lsl"])
@pytest.mark.parametrize("case", [*STREAMS, "whole board"])
def test_the_events_are_the_heart_s_and_a_notice_names_what_is_left_out(case, transport, caplog):
    rows, texts, notice = STREAMS.get(case, (BOARD, {}, "17, 18, 19 (motion sensor); 21, 31"))
    config, name = {"defaults": {"preset": "ecg"}}, "ecg"
    if transport == "zmq":
        listener, _ = replay(rows, config=config, **texts)
    else:
        name = unique_name()
        source = outlet(name, channels=rows.shape[1], **texts)
        with serving(inputs=[f"lsl:name={name}"], **config) as service:
            listener = service.listen()
            assert source.wait_for_consumers(60)
            source.push_chunk(rows, (1000 + np.arange(N) / BASE.rate).tolist())
            listener.end_of(N, name)
    times = np.array(listener.events(stream=name)) / BASE.rate
    score = scoring.score(times[times > 20], BEATS[BEATS > 20], tolerance=0.05)
    assert score.f1 >= 0.98
    assert notice in caplog.text


def test_the_choice_of_the_user_wins():
    rows = RIG[:5000, 4:]
    config = {"defaults": {"channels": ["ECG", "TRIG"]}}
    _, status = replay(rows, config=config, labels=LABELS[4:])
    assert (status["labels"], status["notice"]) == (["ECG", "TRIG"], "")
    assert status["bad_channels"] == []


def test_each_channel_publishes_all_but_the_trigger():
    with serving(defaults={"each_channel": True}) as service:
        listener = service.listen()
        texts = {"labels": ["TRIG", "ECG", "PPG"], "units": ["", "mV", "au"]}
        service.send(messages(RIG[:100, ::-1][:, :3], **texts))
        service.end()
        listener.end_of(100, "ecg:PPG")
    assert {message.stream for message in listener.messages} == {wire.SERVICE, "ecg:ECG", "ecg:PPG"}


def test_a_lead_that_is_flat_at_first_is_taken_back_however_the_stream_is_cut():
    rows = np.column_stack([rigs.eeg(N, 1) / 1000, np.where(np.arange(N) < 2600, 0, ECG)])
    (listener, status), (other, _) = replay(rows), replay(rows, size=777)
    assert (status["bad_channels"], status["notice"]) == ([], "all channels are in use now")
    assert listener.events() == other.events()
    assert_good(listener.events("time"), BEATS, after=40)


def test_a_checkpoint_of_all_channels_resumes(tmp_path):
    rows = np.column_stack([ECG, np.zeros(N)])
    learned = Detector(BASE.rate, 2)
    learned.process(rows)
    checkpoints = Checkpoints(tmp_path, Notices())
    learned.save(checkpoints.path("ecg"))
    listener, status = replay(rows[:1000], config={"state": tmp_path}, labels=["ECG", "TRIG"])
    assert status["labels"] == ["ECG", "TRIG"]
    assert listener.events("time")[0] < 2
    assert [path.suffix for path in tmp_path.iterdir()] == [".npz"]


@pytest.mark.parametrize(
    ("sizes", "labels", "is_stamped"),
    [([12], (), True), ([12], list("abcdefgh"), False), ([5, 7, 6], (), False), ([300], (), False)],
    ids=["stamps", "labels", "changing width", "too wide"],
)
def test_samples_sent_as_channels_x_samples_get_advice(sizes, labels, is_stamped):
    rows, edges = rigs.eeg(3000, 8), np.cumsum([0, *np.resize(sizes, 10)])
    with serving() as service:
        listener = service.listen()
        with Producer(service.inputs[0], "ecg", BASE.rate, labels=labels) as producer:
            for start, stop in pairwise(edges):
                producer.send(rows[start:stop].T, start / BASE.rate if is_stamped else None)
        listener.until(lambda message: "transpose them" in message.body.get("notice", ""))


def test_a_producer_suggests_transposing_what_is_too_wide():
    with (
        Producer("tcp://127.0.0.1:*", "ecg", 250, bind=True) as producer,
        pytest.raises(ValueError, match="transpose them"),
    ):
        producer.send(np.zeros((8, 2500)))


@pytest.mark.parametrize("size", [1, 4, 8, 9])
def test_short_messages_of_many_channels_get_no_advice(size):
    _, status = replay(rigs.eeg(360, 8), size=size, labels=list("abcdefgh"))
    assert status["notice"] == ""
