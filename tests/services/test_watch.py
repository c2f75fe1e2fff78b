import json
import subprocess
from contextlib import contextmanager
from itertools import takewhile

import numpy as np
import pytest

from streamhosd import simulate
from tests.live import BASE, COMMAND, detected, messages, serving

SIGNAL = BASE.signal[:7500]
BEATS = [t for t in BASE.samples / BASE.rate if t < 15 or 22 < t < 29]
STANDSTILL = simulate.render(
    simulate.NORMAL_BEAT, np.array(BEATS), 30, BASE.rate
) + 0.02 * np.random.default_rng(0).standard_normal(7500)


@contextmanager
def watching(*words, signal=SIGNAL):
    """Yields the lines of `watch`, once it has heard the service, and a replay has begun."""
    with (
        serving() as service,
        subprocess.Popen(
            [*COMMAND, "watch", service.publish, *words], stdout=subprocess.PIPE, text=True
        ) as watch,
    ):
        try:
            assert "_service" in watch.stdout.readline()
            service.send(messages(signal))
            yield watch.stdout
        finally:
            watch.terminate()
    assert watch.returncode == 0


def test_text_shows_events_and_each_change_of_status():
    with watching() as lines:
        split = (tuple(line.split()) for line in lines)
        shown = list(takewhile(lambda words: words[:3] != ("status", "ecg", "lost"), split))
    assert [int(words[5]) for words in shown if words[0] == "event"] == detected(SIGNAL)
    assert len(set(shown)) >= len(shown) - 1  # The service is waiting before and after.


def test_json_holds_arrays_as_lists():
    with watching("--json", "--kind", "model", "--kind", "status") as lines:
        model = next(body for body in map(json.loads, lines) if body["kind"] == "model")
    assert isinstance(model["components"][0]["waveform"][0][0], float)


def until_lost(lines):
    bodies = (json.loads(line, parse_constant=pytest.fail) for line in lines)
    return list(takewhile(lambda body: body.get("state") != "lost", bodies))


def test_json_has_each_beat_once_and_no_kind_that_was_not_asked_for():
    with watching("--json", signal=STANDSTILL) as lines:
        bodies = until_lost(lines)
    assert {body["kind"] for body in bodies} == {"event", "status"}
    assert [body["sample"] for body in bodies if body["kind"] == "event"] == detected(STANDSTILL)


def test_json_has_settled_events_and_episodes_on_request():
    kinds = ["--kind=settled", "--kind=episode", "--kind=status"]
    with watching("--json", *kinds, signal=STANDSTILL) as lines:
        bodies = until_lost(lines)
    settled = [body for body in bodies if body["kind"] == "settled"]
    assert [body["time"] for body in settled] == pytest.approx(BEATS, abs=0.01)
    assert settled[0]["interval"] is None
    begun, over = (body for body in bodies if body.get("episode") == "pause")
    assert (begun["kind"], begun["end"], over["start"]) == ("episode", None, begun["start"])


def test_text_tells_when_a_pause_begins_and_when_it_is_over():
    with watching(signal=STANDSTILL) as lines:
        episodes = (line for line in lines if line.startswith("episode"))
        begun, over = next(episodes), next(episodes)
    assert begun.startswith("episode  ecg  pause  source 0  since 14.")
    assert over.startswith("episode  ecg  pause  source 0  over: from 14.")
