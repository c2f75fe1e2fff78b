"""Kill a busy service again and again, and see what it leaves behind."""

import json
import time
from dataclasses import dataclass

import numpy as np

from streamhosd import Detector
from tests.live import BASE, messages, serving_apart, wait_until

STREAMS = [f"bed-{number}" for number in range(4)]


@dataclass
class Aftermath:
    kills_in_mid_write: int = 0
    checkpoints_read: int = 0
    unreadable_checkpoints: int = 0
    published_events: int = 0
    unlogged_events: int = 0
    torn_lines: int = 0


def kill_repeatedly(folder, kills, seed=0):
    rng, aftermath = np.random.default_rng(seed), Aftermath()
    state, log = folder / "state", folder / "events.jsonl"
    flags = ["--state", state, "--checkpoint-every", 0.01, "--event-log", log]
    rounds = list(zip(*(messages(BASE.signal, stream=name) for name in STREAMS), strict=True))
    published = set()
    for _ in range(kills):
        with serving_apart(folder, *flags) as service:
            listener = service.listen()
            service.send(frames for each in rounds[:300] for frames in each)
            listener.until(lambda message: message.kind == "event")
            wait_until(lambda: any(state.glob("*.npz")))
            deadline = time.monotonic() + rng.uniform(0, 0.6)
            for each in rounds[300:]:
                service.send(each)
                time.sleep(0.0005)
                if time.monotonic() > deadline:
                    break
            service.process.kill()
            service.process.wait()
            heard = [*listener.messages, *iter(lambda: listener.subscriber.receive(0.1), None)]  # noqa: B023
        published |= {_key(message.body) for message in heard if message.kind == "event"}
        aftermath.kills_in_mid_write += any(state.glob(".*.partial"))
        aftermath.unreadable_checkpoints += len(list(state.glob("*set-aside*")))
        for path in state.glob("*.npz"):
            aftermath.checkpoints_read += 1
            try:
                Detector.load(path)
            except ValueError:
                aftermath.unreadable_checkpoints += 1
    logged = set()
    for line in log.read_text().splitlines():
        try:
            logged.add(_key(json.loads(line)))
        except ValueError:
            aftermath.torn_lines += 1
    aftermath.published_events, aftermath.unlogged_events = len(published), len(published - logged)
    return aftermath


def _key(event):
    return event["run"], event["stream"], event["seq"], event["sample"]
