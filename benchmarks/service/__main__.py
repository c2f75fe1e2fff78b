"""Capacity, latency, threads and start-up of `streamhosd serve`. Needs two cores, and Linux."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.service import capacity, delivery, latency, reactions, threads
from streamhosd.online.detector import warm_up
from streamhosd_services.lsl import confine_lsl

PARTS = {
    "cost": capacity.cost,
    "streams": capacity.many_streams,
    "channels": capacity.many_channels,
    "saturation": capacity.saturation,
    "latency": latency.measure,
    "threads": threads.measure,
    "reactions": reactions.measure,
    "delivery": delivery.measure,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", action="append", choices=PARTS, help="repeatable; default: all")
    parser.add_argument("--quick", action="store_true", help="a trial, at a tenth of the size")
    arguments = parser.parse_args()
    confine_lsl(private=True)
    warm_up()
    for name in arguments.part or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder), 0.1 if arguments.quick else 1.0)


if __name__ == "__main__":
    main()
