"""Read the stored samples, and rewrite saved files."""

import json
import tarfile
from pathlib import Path

import numpy as np

from streamhosd.scoring import match


def unpack(version, folder):
    """Put the samples of a format, as `write_samples.py` made them, into `folder`."""
    with tarfile.open(Path(__file__).with_name("samples") / f"format-{version}.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (folder / member.name).parent.mkdir(exist_ok=True)
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder


def notes_on(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


def contents(path):
    """Return a saved file's header and its other arrays."""
    with np.load(path) as archive:
        arrays = dict(archive)
    return json.loads(str(arrays.pop("header"))), arrays


def rewrite(path, header=None, arrays=None):
    """Change some keys of the header, and some arrays. An array of None is left out."""
    old_header, old_arrays = contents(path)
    kept = {name: each for name, each in (old_arrays | (arrays or {})).items() if each is not None}
    with path.open("wb") as file:
        np.savez(file, header=json.dumps(old_header | (header or {})), **kept)


def pair(found, expected, tolerance):
    """Pair rows that begin with a sample, in any order, and return the pairs as two tables."""
    found, expected = (np.array(sorted(map(tuple, rows))) for rows in (found, expected))
    ours, theirs = match(found[:, 0], expected[:, 0], tolerance)
    return found[ours], expected[theirs]
