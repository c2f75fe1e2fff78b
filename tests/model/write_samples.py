"""Write the samples of the format that the installed streamhosd saves, and what it finds in them.

    python -m tests.model.write_samples [CASE ...]

Run it for a format that has not been released yet. Those of a released format stay as they are.
Older releases run this module too: it must use nothing that they lack.
"""

import json
import re
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from streamhosd import Detector
from streamhosd.client import Producer, Subscriber
from tests.model.cases import CASES

SAMPLES = Path(__file__).with_name("samples")
SERVED = ("ecg", "two-channels")
"""The streams in the checkpoint folder, which a service with the ecg preset writes."""


def rows_of(outputs, answer="events"):
    events = [event for output in outputs for event in getattr(output, answer, ())]
    return [[event.sample, event.component, event.label] for event in events]


def write_sample(name, folder):
    """Save a case's detector, and note the events before and after."""
    case = CASES[name]
    signal, _ = case.simulate()
    detector = Detector(case.rate, signal.shape[1], **case.settings)
    before = [detector.process(signal[: case.cut])]
    detector.frozen = case.then == "freeze"
    if case.then in ("flush", "rewind"):
        before.append(detector.flush())
    if case.then == "rewind":
        detector.rewind()
    detector.save(folder / f"{name}.npz")
    notes = {"position": detector.position, "state": detector.state}
    notes["active"] = [component.active for component in detector.model()]
    after = [detector.process(signal[case.cut :]), detector.flush()]
    notes |= {"before": rows_of(before), "settled": rows_of(before, "settled")}
    notes |= {"after": rows_of(after), "next_row": after[0].start}
    (folder / f"{name}.json").write_text(json.dumps(notes))


def write_checkpoints(names, folder):
    command = [sys.executable, "-m", "streamhosd_services", "serve", "--preset=ecg"]
    command += ["--input=zmq-pull:tcp://127.0.0.1:*", "--publish=tcp://127.0.0.1:*"]
    command += [f"--state={folder}"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as service:
        try:
            log = ""
            for line in service.stderr:
                log += line
                if "ready:" in line:
                    break
            with Subscriber(re.search(r"publishing on ([^,\s]+)", log)[1], ["status"]) as statuses:
                for name in names:
                    case, endpoint = CASES[name], re.search(r"zmq-pull:([^,\s]+)", log)[1]
                    with Producer(endpoint, name, case.rate) as producer:
                        producer.send(case.simulate()[0][: case.cut])
                    next(m for m in statuses if (m.stream, m.body["state"]) == (name, "lost"))
        finally:
            service.terminate()
            service.communicate()


def main(names):
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name in names:
            write_sample(name, folder)
        write_checkpoints([name for name in SERVED if name in names], folder / "checkpoints")
        with np.load(folder / f"{names[0]}.npz") as saved:
            target = SAMPLES / f"format-{json.loads(str(saved['header']))['version']}.tar.xz"
        with tarfile.open(target, "w:xz") as archive:
            for path in sorted(folder.iterdir()):
                archive.add(path, path.name)
    print("wrote", target)


if __name__ == "__main__":
    main(sys.argv[1:] or list(CASES))
