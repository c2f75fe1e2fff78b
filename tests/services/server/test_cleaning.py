"""`serve --clean`."""

import numpy as np
import pytest

from streamhosd import Cleaner
from streamhosd.client import control
from streamhosd_services.cli import main
from streamhosd_services.lsl import channel_texts
from tests import rigs
from tests.live import BASE, messages, serving
from tests.lsl_streams import inlet, outlet, pull, unique_name

N = 10_000
NOISE = 0.05 * np.random.default_rng(0).normal(size=(N, 3))
LEADS = np.outer(BASE.signal[:N], [1, -2, 0.5]) + NOISE
RIG = np.column_stack([rigs.trigger(N), LEADS])
TEXTS = {"labels": ["TRIG", "a", "b", "c"], "units": ["", "mV", "mV", "mV"]}


def by_the_library(rows, **options):
    cleaner = Cleaner(BASE.rate, rows.shape[1], **options)
    return np.concatenate([cleaner.process(rows), cleaner.flush()])[cleaner.delay_samples :]


def cleaned(listener, stream="ecg"):
    bodies = listener.bodies("cleaned", stream)
    starts = np.cumsum([0, *(len(body["samples"]) for body in bodies[:-1])])
    assert [body["start"] for body in bodies] == starts.tolist()
    assert [body["t0"] for body in bodies] == pytest.approx(starts / BASE.rate)
    return np.concatenate([body["samples"] for body in bodies])


@pytest.mark.parametrize("delay", [None, 0])
def test_the_topic_has_the_library_s_rows_and_the_trigger_as_it_came(delay):
    with serving(defaults={"clean": True, "clean_delay": delay}) as service:
        listener = service.listen(["cleaned", "status"])
        service.send(messages(RIG, **TEXTS))
        service.end()
        status = listener.end_of(N)
    rows = cleaned(listener)
    assert np.array_equal(rows, np.column_stack([RIG[:, 0], by_the_library(LEADS, delay=delay)]))
    assert rows[-2500:, 2].std() < 0.5 * LEADS[:, 1].std()
    assert listener.bodies("cleaned")[0]["labels"] == TEXTS["labels"]
    assert status["remove"] == status["removing"] == [0]


def test_each_channel_is_cleaned_alone_and_a_silence_repeats_and_drops_no_row():
    sent = messages(RIG, **TEXTS)
    with serving(defaults={"clean": True, "each_channel": True}) as service:
        listener = service.listen(["cleaned", "status"])
        service.send(sent[:100])
        listener.end_of(2500, "ecg:c")
        assert len(cleaned(listener)) == 2500
        service.send(sent[100:])
        service.end()
        listener.end_of(N, "ecg:c")
    assert np.array_equal(cleaned(listener)[2500:, 2:3], by_the_library(LEADS[:, 1:2])[2500:])


@pytest.mark.parametrize(("words", "remove"), [("none", []), ("1,2", [1, 2]), ("1", [1])])
def test_remove_changes_while_it_runs(words, remove):
    sent = messages(LEADS.astype("f4"))
    with serving(defaults={"clean": True, "preset": "ecg"}) as service:
        listener = service.listen(["cleaned", "status"])
        service.send(sent[:300])
        assert listener.status(samples=7500)["remove"] == [0, 1, 2]
        with pytest.raises(ValueError, match="components from 0 to 2"):
            control("set", service.control, settings={"remove": [3], "gate": False})
        assert main(["control", "set", f"remove={words}", "--to", service.control]) == 0
        service.send(sent[300:])
        service.end()
        status = listener.end_of(N)
    assert (status["remove"], status["settings"]["gate"]) == (remove, True)
    is_untouched = (cleaned(listener) == LEADS.astype("f4")).all(axis=1)
    assert is_untouched[7500:].all()
    assert not is_untouched[5000:7000].all()


def test_a_restarted_service_cleans_from_the_first_beats(tmp_path):
    for count in (N, 1000):
        with serving(defaults={"clean": True, "clean_delay": 0}, state=tmp_path) as service:
            listener = service.listen(["cleaned", "status"])
            service.send(messages(LEADS[:count]))
            service.end()
            listener.end_of(count)
    assert cleaned(listener)[250:500, 1].std() < 0.5 * LEADS[250:500, 1].std()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--remove", "0"], "remove needs clean"),
        (["--clean-delay", "0"], "clean_delay needs clean"),
        (["--clean", "--remove", "heart"], "such as 0,2"),
        (["--clean", "--remove", "0", "--remove", "1"], "components from 0 to 0, not [0, 1]"),
    ],
)
def test_a_wrong_flag_gets_its_cause(words, cause, capsys):
    assert main(["serve", "--input=lsl:name=x", "--check", *words]) == 2
    assert cause in capsys.readouterr().err


def test_remove_is_refused_for_a_stream_that_is_not_cleaned():
    with serving() as service:
        listener = service.listen()
        service.send(messages(LEADS[:100]))
        assert listener.status(samples=100)["remove"] is None
        with pytest.raises(ValueError, match="needs --clean"):
            control("set", service.control, settings={"remove": [0]})


@pytest.mark.slow
def test_the_outlets_describe_the_input_and_mark_episodes_apart_from_events():
    name, types = unique_name(), ["stim", "ECG", "ECG", "ECG"]
    rows = RIG.astype("f4")
    rows[7000:8500, 2] = np.nan
    source = outlet(name, channels=4, types=types, **TEXTS)
    stamps = 1000 + np.arange(N) / BASE.rate
    with serving(inputs=[f"lsl:name={name}"], lsl_out=True, defaults={"clean": True}) as service:
        listener = service.listen(["cleaned", "episode", "status"])
        assert source.wait_for_consumers(60)
        source.push_chunk(rows[:1], stamps[:1].tolist())
        listener.end_of(1, name)
        signal, markers = inlet(f"{name}-cleaned"), inlet(f"{name}-episodes")
        source.push_chunk(rows[1:], stamps[1:].tolist())
        listener.end_of(N, name)
        received, _ = pull(signal, N - 1)
        texts, _ = pull(markers, len(listener.bodies("episode", name)) - 1)
        info = signal.info(30)
    assert (info.type(), info.nominal_srate()) == (source.get_info().type(), BASE.rate)
    assert channel_texts(info, "label") == TEXTS["labels"]
    assert channel_texts(info, "type") == types
    assert channel_texts(info, "unit")[1:] == TEXTS["units"][1:]
    published = np.concatenate([body["samples"] for body in listener.bodies("cleaned", name)])
    assert np.array_equal(received, published[1:], equal_nan=True)
    texts = [text.decode() for text in texts[:, 0] if b"bad-channel" in text]
    assert texts == [f"{name}/bad-channel/b/start", f"{name}/bad-channel/b/end"]
