"""What a message costs, and how many streams a core or two carry in real time."""

import multiprocessing
from contextlib import closing, contextmanager

import msgpack
import numpy as np
import zmq

from benchmarks.service.load import DISTINCT, MESSAGE_SECONDS, Load, ecgs, on_one_core
from benchmarks.tables import print_table
from streamhosd import Detector
from streamhosd.sockets import Sockets, bound_endpoint
from tests.live import ANY_PORT, serving_apart

RATE = 360
NEWCOMERS_PER_SECOND = 50
"""A new stream costs as much as a hundred messages."""
LEARNING_SECONDS = 8
LONGEST_LAG = 0.5
"""The median at which streams no longer count as held."""


@contextmanager
def _loading(folder, signals, rate, *flags, workers=1, **options):
    """One worker gets one core, and the load another. More workers share all with the load."""
    opening = serving_apart(
        folder, "--preset=ecg", "--max-streams=99999", f"--workers={workers}", *flags
    )
    with (
        on_one_core(opening) if workers == 1 else opening as service,
        closing(
            Load(service.process.pid, service.inputs[0], service.publish, signals, rate, **options)
        ) as load,
    ):
        yield load


def _receive_and_unpack(pipe):
    with Sockets() as sockets:
        inlet = sockets.bind(zmq.PULL, ANY_PORT)
        pipe.send(bound_endpoint(inlet))
        while True:
            msgpack.unpackb(inlet.recv_multipart()[1])


@contextmanager
def _bare_receiver():
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(
        target=_receive_and_unpack, args=[theirs]
    )
    process.start()
    try:
        yield process.pid, ours.recv()
    finally:
        process.kill()
        process.join()


def cost(folder, scale):
    streams, seconds, rows = 200, max(15 * scale, 4), []
    signals = ecgs(seconds + LEARNING_SECONDS + 3, RATE)
    for bursts in (1, 10, 100):
        with _loading(folder, signals, RATE, bursts=bursts) as load:
            load.run(streams, 2)
            load.run(streams, LEARNING_SECONDS)
            ours = load.run(streams, seconds)[0]
        with (
            on_one_core(_bare_receiver()) as (pid, inlet),
            closing(Load(pid, inlet, None, signals, RATE, bursts)) as load,
        ):
            load.run(streams, 0.5)
            bare = load.run(streams, seconds)[0]
        each = [f"{1e6 * share * MESSAGE_SECONDS / streams:.1f}" for share in (ours, bare)]
        rows.append([streams // bursts, *each, f"{ours / bare:.1f}"])
    print_table(
        f"Processor time per message, with {streams} `ecg` streams of {RATE} Hz in real time",
        ["Messages that come together", "`serve` (µs)", "Bare receive and unpack (µs)", "Ratio"],
        rows,
    )


def _expected(lead, rate):
    detector = Detector(rate, preset="ecg")
    outputs = detector.process(lead), detector.flush()
    return {
        b"event": {event.sample for output in outputs for event in output.events},
        b"settled": {event.sample for output in outputs for event in output.settled},
    }


def _hold(folder, title, seconds, rate, count, each_channel):
    streams, size = 1 if each_channel else count, round(rate * MESSAGE_SECONDS)
    growing = max(streams / NEWCOMERS_PER_SECOND, MESSAGE_SECONDS)
    leads = ecgs(growing + seconds + 1, rate)
    wide = [np.stack([leads[i % DISTINCT] for i in range(count)], axis=1)] if each_channel else []
    names = [f"0:{i}" if each_channel else str(i) for i in range(count)]
    flags = ["--each-channel"] * each_channel
    with _loading(folder, wide or leads, rate, *flags, keeps_events=True) as load:
        idle = load.memory()
        load.run(streams, growing)
        sixths = [load.run(streams, seconds / 6) for _ in range(6)]
        memory = (load.memory() - idle) / count
        load.run(streams, 0.5)  # Events near the end depend on where it is, and are not compared.
        load.finish(names)
    expected, total, wrong = [_expected(lead, rate) for lead in leads], 0, 0
    for index, name in enumerate(names):
        end = load.sent[index % streams] * size - 6 * rate
        for kind, heard in load.events.items():
            total += len(heard[name])
            differing = {*heard[name]} ^ expected[index % DISTINCT][kind]
            wrong += sum(sample < end for sample in differing)
    rows = [
        [f"{seconds * index / 6:.0f} to {seconds * (index + 1) / 6:.0f}", f"{share:.0%}"]
        + [f"{1000 * value:.0f}" for value in (np.median(lags), max(lags))]
        for index, (share, _, lags) in enumerate(sixths)
    ]
    print_table(title, ["Seconds", "Share of the core", "Median lag (ms)", "Worst lag (ms)"], rows)
    print(
        f"\n{total} prompt and settled events, of which {wrong} are missing or differ from the "
        f"library's; {memory / 1e6:.2f} MB per detector."
    )


def many_streams(folder, scale):
    count = 2000 if scale == 1 else 200
    title = f"{count} `ecg` streams of {RATE} Hz in 100 ms messages, on one core"
    _hold(folder, title, max(120 * scale, 12), RATE, count, each_channel=False)


def many_channels(folder, scale):
    title = "One stream of 256 channels at 1 kHz with `--each-channel`, on one core"
    _hold(folder, title, max(30 * scale, 12), 1000, 256, each_channel=True)


def _most_streams(folder, workers, scale):
    """Add streams until the lag stays high. Return the last number held, and the use of cores."""
    start, step, rounds = round(1000 * workers * scale), 20 * workers, round(150 * scale)
    with _loading(folder, ecgs(rounds + 22, RATE), RATE, workers=workers) as load:
        load.run(start, start / workers / NEWCOMERS_PER_SECOND)
        held, shares, misses = None, [], 0
        for streams in range(start, start + step * rounds, step):
            *share, lags = load.run(streams, 1)
            shares.append(share)
            misses = 0 if lags and np.median(lags) < LONGEST_LAG else misses + 1
            if not misses:
                held = streams, *np.mean(shares[-3:], axis=0)
            if held and misses == 5:
                break
    assert held, "not even the first streams were held"
    return *held, misses >= 5


def saturation(folder, scale):
    rows, first = [], None
    for workers in (1, 2):
        streams, service, sender, has_ended = _most_streams(folder, workers, scale)
        # Two workers on two cores lack what the sender takes. One has a core to itself.
        accounted = streams if workers == 1 else streams * 2 / (2 - sender)
        first = first or accounted
        figures = f"{service:.2f}", f"{sender:.2f}", f"{accounted:.0f}", f"{accounted / first:.2f}"
        rows.append([workers, streams if has_ended else f"over {streams}", *figures])
    print_table(
        f"Streams held with a median lag under {LONGEST_LAG} s, while ever more join",
        ["Workers", "Streams", "Cores, service", "Cores, sender", "Without the sender", "Ratio"],
        rows,
    )
