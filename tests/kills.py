"""Kill a busy service, or one of its workers, again and again, and see what it leaves behind."""

import json
import time
from dataclasses import dataclass
from functools import partial

import numpy as np
import psutil

from streamhosd import Cleaner, Detector, wire
from tests.live import BASE, PATIENCE, messages, serving_apart, wait_until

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
    flags = ["--clean", "--state", state, "--checkpoint-every", 0.01, "--event-log", log]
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
                Cleaner.load(path)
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


@dataclass
class Replacements:
    workers_replaced: int = 0
    gaps_reported: int = 0
    """Per stream of the killed worker: the fewest that any has in its status and as episodes."""
    samples_unaccounted_for: int = 0
    beats_missing_outside_an_episode: int = 0
    events_of_the_other_worker: int = 0
    of_those_missing_or_different: int = 0
    messages_dropped: int = 0

    def is_harmless(self, kills):
        return self == Replacements(kills, kills, 0, 0, self.events_of_the_other_worker)


def kill_a_worker_repeatedly(folder, kills, seed=0):
    """Four streams run at five times real time, with cleaning, and one of two workers is killed."""
    rng, size = np.random.default_rng(seed), 25
    flags = ["--workers=2", "--clean", "--state", folder, "--checkpoint-every=0.5"]
    chunks, victims, count = BASE.signal.reshape(-1, size), STREAMS[::2], 0

    def play_until(condition):
        nonlocal count
        deadline = time.monotonic() + 2 * PATIENCE
        while not condition():
            assert time.monotonic() < deadline, "waited in vain"
            fields = {"rate": BASE.rate, "samples": chunks[count % len(chunks)], "t0": count / 10}
            service.send(wire.encode("samples", name, count, fields) for name in STREAMS)
            count += 1
            time.sleep(0.02)
            while message := listener.subscriber.receive(0):
                listener.messages.append(message)
                if message.kind == "status":
                    latest[message.stream] = message.body

    def has_recovered(restarts):
        """It tracks again, and has caught up."""
        return latest.get(wire.SERVICE, {}).get("worker_restarts") == restarts and all(
            name in latest
            and (latest[name]["state"], latest[name]["episodes"]) == ("tracking", [])
            and latest[name]["time"] > count / 10 - 5
            for name in victims
        )

    with serving_apart(folder, *flags) as service:
        listener, latest = service.listen(["event", "settled", "episode", "cleaned", "status"]), {}
        for restarts in range(kills + 1):
            play_until(partial(has_recovered, restarts))
            stop = count + rng.integers(10, 50)
            play_until(lambda: count >= stop)  # noqa: B023
            if restarts < kills:
                psutil.Process(latest[wire.SERVICE]["workers"][0]).kill()
        for name in STREAMS:
            service.end(name)
            latest[name] = listener.status(name, state="lost")
    return _audit(listener, latest, victims, np.resize(BASE.signal, count * size))


def _audit(listener, latest, victims, signal):
    detector = Detector(BASE.rate)
    outputs = detector.process(signal), detector.flush()
    prompt, settled = (
        [e.sample for o in outputs for e in getattr(o, k)] for k in ("events", "settled")
    )
    found = Replacements(latest[wire.SERVICE]["worker_restarts"], gaps_reported=10**9)
    found.messages_dropped = sum(message.missed for message in listener.messages)
    for name in STREAMS:
        status = latest[name]
        found.samples_unaccounted_for += abs(
            len(signal) - status["samples"] - status["lost_samples"]
        )
        heard = [body["sample"] for body in listener.bodies("settled", name)]
        if name not in victims:
            found.events_of_the_other_worker += len(prompt) + len(settled)
            found.of_those_missing_or_different += len({*heard} ^ {*settled})
            found.of_those_missing_or_different += len({*listener.events(stream=name)} ^ {*prompt})
            continue
        episodes = listener.bodies("episode", name)
        outages = [(e["start"], e["end"]) for e in episodes if e["end"] and e["source"] is None]
        found.gaps_reported = min(found.gaps_reported, status["gaps"], len(outages))
        for beat in settled:
            # A beat that the gap's end cuts through cannot be seen whole.
            is_told = any(start <= beat / BASE.rate <= end + 0.5 for start, end in outages)
            is_heard = np.abs(np.subtract(heard, beat)).min() <= 3
            found.beats_missing_outside_an_episode += not (is_told or is_heard)
    return found
