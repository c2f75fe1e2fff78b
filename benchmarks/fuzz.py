"""Fuzzes one of the parsers that this project wrote: `python -m benchmarks.fuzz text FOLDER`.

It needs `pip install atheris`. FOLDER keeps the corpus, and one input for each kind of finding: an
exception that is no refusal, a Python warning, or a slow input. libFuzzer ends the run at a hang or
at the memory cap.
"""

import argparse
import gzip
import io
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["streamhosd", "streamhosd_services"]):
    from streamhosd.recordings import open_recording
    from streamhosd.recordings.contents import Hints
    from streamhosd.recordings.readers.variables import read_variables
    from streamhosd.recordings.recording import Recording
    from streamhosd_services.server.config import load_config

from tests.recordings import exports, writers

SLOW = 5.0  # seconds of processor time
MEMORY = 2048  # MB
ROOT = Path(__file__).parents[1]
SIDECAR = b"\n@sidecar\n"
WORDS = (
    *("Sample Rate", "Interval=", "msec/sample", " Hz", "Unit,", "mV", "time", "2 channels", "#"),
    *("1700000000", "1e308", "nan", "inf", "12:00:00", "2024-01-05 ", "[streams.", "OpenBCI"),
)


def read_all(recording):
    for block in recording.blocks():
        assert block.samples.shape == (len(block.times), len(recording.labels))
        assert np.isfinite(block.times).all()
    assert recording.describe()
    return recording.annotations


def from_file(name):
    def target(data, folder):
        (folder / name).write_bytes(data)
        rate = 100.0 if len(data) % 2 else None
        read_all(open_recording(folder / name, rate=rate, warn=lambda _: None))

    return target


def text(data, folder):
    table, _, sidecar = data.partition(SIDECAR)
    (folder / "table.json").write_bytes(sidecar or b"{}")
    from_file("table.csv")(table, folder)


def arrays(data, folder):
    """The choice among named arrays, without the libraries that decode them; and NPY."""
    if data.startswith(b"\x93NUMPY"):
        return from_file("array.npy")(data, folder)
    source, variables = atheris.FuzzedDataProvider(data), {}
    names = ["ecg", "data", "t", "fs", "dt", "dt_units", "ecg_fs", "labels", "units", "rate", ""]
    while source.remaining_bytes() and len(variables) < 8:
        name = "/".join(
            source.PickValueInList(names) for _ in range(source.ConsumeIntInRange(1, 2))
        )
        shape = [
            source.PickValueInList([0, 1, 2, 20, 40]) for _ in range(source.ConsumeUInt(1) % 4)
        ]
        step = source.PickValueInList([0.0, 0.004, 1.0, 250.0, source.ConsumeFloat()])
        with np.errstate(all="ignore"):
            values = np.arange(1, np.prod(shape) + 1).reshape(shape) * step
            values = np.sin(values) if source.ConsumeBool() else values
            variables[name] = np.asarray(values).astype(source.PickValueInList([*"dfhDU?"]))
    hints = Hints(None, source.PickValueInList([None, "ecg"]), None, lambda _: None)
    return read_all(Recording(folder, read_variables(variables, "arrays", hints), None, hints))


def config(data, folder):
    (folder / "service.toml").write_bytes(data)
    load_config(folder / "service.toml")


def text_seeds(folder):
    for write in exports.TEXTS.values():
        path = write(folder, exports.heart(40, 1))[0]
        data = path.read_bytes()
        if path.suffix == ".gz":
            data = gzip.decompress(data) + SIDECAR + next(folder.glob("*.json")).read_bytes()
        yield data
    yield gzip.compress(data)
    yield data.decode(errors="replace").encode("utf-16")


def edf_seeds(folder):
    for suffix in (".edf", ".bdf"):
        data = writers.write_edf(folder, suffix, writers.SIGNAL[:300]).read_bytes()
        yield from (data, data.replace(b"DF+C", b"DF+D"))


def xdf_seeds(folder):
    yield writers.write_xdf(folder, stamps=np.arange(40) / 100, chunk=10).read_bytes()


def array_seeds(_):
    np.save(saved := io.BytesIO(), writers.SIGNAL[:40])
    yield saved.getvalue()


def config_seeds(_):
    return (path.read_bytes() for path in ROOT.glob("deploy/*/*.toml"))


TARGETS = {
    "text": (text, text_seeds),
    "xdf": (from_file("record.xdf"), xdf_seeds),
    "edf": (from_file("record.edf"), edf_seeds),
    "arrays": (arrays, array_seeds),
    "config": (config, config_seeds),
}


def is_refusal(error):
    """Worded by this project, and not by a library on the way to a crash."""
    while isinstance(error.__cause__, ValueError) and not str(error).startswith("damaged"):
        error = error.__cause__
    origin = traceback.extract_tb(error.__traceback__)[-1]
    return "streamhosd" in origin.filename and origin.line.startswith("raise")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=int, default=600)
    arguments = parser.parse_args()
    target, seeds = TARGETS[arguments.target]
    corpus = arguments.folder / arguments.target
    corpus.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(dir=arguments.folder))
    for number, seed in enumerate(seeds(scratch)):
        (corpus / f"seed-{number}").write_bytes(seed)
    (scratch / "words").write_text("".join(f'"{word}"\n' for word in WORDS))
    seen = set()

    def keep(data, kind):
        if kind not in seen:
            seen.add(kind)
            (arguments.folder / f"{arguments.target}-finding-{len(seen)}").write_bytes(data)
            print(f"FINDING {len(seen)}: {kind}", flush=True)

    def run(data):
        start = time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                target(data, scratch)
            except Exception as error:
                if not (isinstance(error, ValueError) and is_refusal(error)):
                    origin = traceback.extract_tb((error.__cause__ or error).__traceback__)[-1]
                    keep(data, f"{type(error).__name__} at {origin.filename}:{origin.lineno}")
        for each in caught:
            keep(data, f"{each.category.__name__} at {each.filename}:{each.lineno}")
        if time.process_time() - start > SLOW:
            keep(data, "slow")

    limits = [f"-max_total_time={arguments.seconds}", f"-rss_limit_mb={MEMORY}", "-timeout=120"]
    files = [f"-dict={scratch / 'words'}", f"-artifact_prefix={arguments.folder}/", str(corpus)]
    atheris.Setup([sys.argv[0], "-max_len=16384", "-print_final_stats=1", *limits, *files], run)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
