import json
import subprocess
from contextlib import contextmanager
from itertools import takewhile

from tests.live import BASE, COMMAND, detected, messages, serving

SIGNAL = BASE.signal[:7500]


@contextmanager
def watching(*words):
    """Yields the lines of `watch`, once it has heard the service, and a replay has begun."""
    with (
        serving() as service,
        subprocess.Popen(
            [*COMMAND, "watch", service.publish, *words], stdout=subprocess.PIPE, text=True
        ) as watch,
    ):
        try:
            assert "_service" in watch.stdout.readline()
            service.send(messages(SIGNAL))
            yield watch.stdout
        finally:
            watch.terminate()
    assert watch.returncode == 0


def test_text_shows_events_and_each_change_of_status():
    with watching() as lines:
        split = (tuple(line.split()) for line in lines)
        shown = list(takewhile(lambda words: words != ("status", "ecg", "lost"), split))
    assert [int(words[5]) for words in shown if words[0] == "event"] == detected(SIGNAL)
    assert len(set(shown)) >= len(shown) - 1  # The service is waiting before and after.


def test_json_holds_arrays_as_lists():
    with watching("--json", "--kind", "model", "--kind", "status") as lines:
        model = next(body for body in map(json.loads, lines) if body["kind"] == "model")
    assert isinstance(model["components"][0]["waveform"][0][0], float)
