"""A day of ECG through `streamhosd serve`, replayed fast, with faults injected and then audited."""

import argparse
import json
import signal
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

from benchmarks.tables import print_table
from streamhosd import scoring, simulate, wire
from streamhosd.client import control
from tests.live import ANY_PORT, serving_apart

RATE, SIZE, HOUR = 250, 50, 3600
STALL_SECONDS = 20
BATCH = 200
"""Messages between two looks at what the service publishes."""
LONG_GAP = slice(3000, 3150)


class FaultySource:
    """Makes each hour's messages, and keeps the books on what it did to them."""

    def __init__(self):
        self.books = Counter()
        self.beats, self.settled = [], []
        self._rng = np.random.default_rng(0)
        self._seq = self._sample = 0
        self._clock = 1000.0

    def hour(self, number):
        truth = simulate.ecg(HOUR, RATE, noise=0.05, seed=number)
        chunks = truth.signal.astype("f4").reshape(-1, SIZE)
        dice = self._rng.random(len(chunks))
        dropped = dice < 0.002
        dropped[LONG_GAP] = True
        dropped[LONG_GAP.start - 1] = dropped[LONG_GAP.stop] = False
        dropped[:5] = dropped[-5:] = dropped[8990:9020] = dropped[11990:12020] = False
        chunks[6000:6050] = np.nan
        blank = dropped | np.isnan(chunks[:, 0])
        self.beats += [self._sample + truth.samples[~blank[truth.samples // SIZE]]]
        self.books["in_long_gaps"] += SIZE * (LONG_GAP.stop - LONG_GAP.start)
        for index, rows in enumerate(chunks):
            if index == 9000:
                self._clock -= 10
                self.books["jumps"] += 1
            if index == 12000:  # The producer restarts.
                self._seq = 0
            yield from self._frames(rows, dropped[index], dice[index])
        for visitor in range(10):
            fields = {"rate": RATE, "samples": chunks[:50].ravel(), "end": True}
            yield wire.encode("samples", f"visitor-{number}-{visitor}", 0, fields)
            self.books["visitors"] += 1

    def _frames(self, rows, is_dropped, die):
        fields = {"rate": RATE, "samples": rows, "t0": self._clock}
        topic, body = wire.encode("samples", "ecg", self._seq, fields)
        self._seq, self._sample = self._seq + 1, self._sample + SIZE
        self._clock += SIZE / RATE / 1.0001
        if is_dropped:
            self.books.update(lost_messages=1, lost_samples=SIZE)
            return
        self.books.update(messages=1, samples=SIZE, bad_samples=int(np.isnan(rows).sum()))
        yield topic, body
        if die > 0.99:
            self.books.update(messages=1, duplicates=1)
            yield topic, body
        elif die > 0.98:
            self.books["refused_messages"] += 1
            yield topic, body[: self._rng.integers(len(body))]


def _replay(service, listener, source, hours):
    """Return the service's memory after each hour, and the worst lag that it reported."""
    process = psutil.Process(service.process.pid)
    memory, worst_lag = [], 0.0
    for number in range(hours):
        frames = list(source.hour(number))
        source.books["received_messages"] += len(frames)
        if number == hours // 2:
            service.send(frames[:100])
            listener.status(condition=lambda status: status["time"] > HOUR * number * 0.99)  # noqa: B023
            process.send_signal(signal.SIGSTOP)
            time.sleep(STALL_SECONDS)
            process.send_signal(signal.SIGCONT)
            frames = frames[100:]
        for start in range(0, len(frames), BATCH):
            service.send(frames[start : start + BATCH])
            listener.messages += iter(lambda: listener.subscriber.receive(0), None)
        listener.status(wire.SERVICE, received_messages=source.books["received_messages"])
        memory.append(sum(each.memory_info().rss for each in [process, *process.children()]))
        worst_lag = max([worst_lag, *(status["lag"] for status in listener.bodies("status"))])
        _note_what_was_heard(listener, source)
    return memory, worst_lag


def _note_what_was_heard(listener, source):
    source.books["missed"] += sum(message.missed for message in listener.messages)
    source.settled += [body["sample"] for body in listener.bodies("settled")]
    source.books["cleaned"] += sum(len(body["samples"]) for body in listener.bodies("cleaned"))
    for episode in listener.bodies("episode"):
        source.books["begun" if episode["end"] is None else "ended"] += 1
    listener.messages.clear()


def _audit(folder, hours, workers):
    source, log = FaultySource(), folder / "events.jsonl"
    flags = ["--preset=ecg", "--state", folder, "--event-log", log, "--control", ANY_PORT]
    flags += ["--clean", "--workers", workers]
    with serving_apart(folder, *flags, "--checkpoint-every=1", "--retire-after=4") as service:
        listener = service.listen(["event", "settled", "episode", "cleaned", "status"])
        memory, worst_lag = _replay(service, listener, source, hours)
        status = listener.status(retired=True, samples=source.books["samples"])
        _note_what_was_heard(listener, source)
        totals = control("status", service.control)["service"]
    books = source.books
    events = [e for e in map(json.loads, log.read_text().splitlines()) if e["stream"] == "ecg"]
    keys = [
        "messages",
        "duplicates",
        "lost_messages",
        "samples",
        "lost_samples",
        "bad_samples",
        "jumps",
    ]
    rows = [
        [f"`{key}` of the service", books[key], totals[key]]
        for key in ("received_messages", "refused_messages")
    ]
    rows += [[f"`{key}`", books[key], status[key]] for key in keys]
    taken = status["messages"] + books["visitors"] + totals["refused_messages"]
    rows += [["Taken or refused", books["received_messages"], taken]]
    shortened = books["in_long_gaps"]
    rows += [
        ["Events in the log", status["events"], len(events)],
        ["Settled events heard", status["settled"], len(source.settled)],
        ["Episodes ended, of those begun", books["begun"], books["ended"]],
        ["Cleaned rows", books["samples"] + books["lost_samples"] - shortened, books["cleaned"]],
        ["Dropped for the subscriber", 0, books["missed"]],
    ]
    score = scoring.score(source.settled, np.concatenate(source.beats), 0.05 * RATE)
    return rows, memory, worst_lag, score


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    hours = arguments.hours
    with tempfile.TemporaryDirectory() as folder:
        rows, memory, worst_lag, score = _audit(Path(folder), hours, arguments.workers)
    print_table(f"{hours} hours with faults", ["What", "Expected", "Found"], rows)
    marks = sorted({0, *(max(hours * quarter // 4 - 1, 0) for quarter in (1, 2, 3, 4))})
    print_table(
        "Memory of the service",
        ["After hour", "MB"],
        [[i + 1, f"{memory[i] / 1e6:.1f}"] for i in marks],
    )
    print(f"\nF1 of settled events on the beats that arrived: {score.f1:.4f}. ", end="")
    print(f"Worst lag reported, with a stall of {STALL_SECONDS} s: {worst_lag:.1f} s.")
    if any(expected != found for _, expected, found in rows):
        raise SystemExit("the books do not balance")


if __name__ == "__main__":
    main()
