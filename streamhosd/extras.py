"""Which extra brings which optional package."""

from collections.abc import Iterator
from contextlib import contextmanager

_EXTRAS = {
    "abf": ["pyabf"],
    "acq": ["bioread"],
    "cluster": ["dask", "distributed"],
    "dashboard": ["bokeh", "jinja2", "tornado"],
    "excel": ["openpyxl", "xlrd"],
    "files": ["edfio", "pyxdf", "soundfile", "wfdb"],
    "hdf5": ["h5py"],
    "mne": ["mne", "pymatreader"],
    "pandas": ["pandas"],
}


def how_to_install(error: ModuleNotFoundError) -> str | None:
    """The command that brings a missing package, in a sentence; None if no extra has it."""
    package = (error.name or "").partition(".")[0]
    for extra, packages in _EXTRAS.items():
        if package in packages:
            return f'this needs {package}: in a clone of streamhosd, run pip install ".[{extra}]"'
    return None


@contextmanager
def naming_the_extra() -> Iterator[None]:
    """Put the remedy into the error that a missing package raises."""
    try:
        yield
    except ModuleNotFoundError as error:
        if remedy := how_to_install(error):
            raise ModuleNotFoundError(remedy, name=error.name) from error
        raise
