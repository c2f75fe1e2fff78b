"""Formats that are known and not read, so that a refusal can name them."""

_EXPORT = "export it as EDF or CSV"
_CONVERT = "open it with MNE, and save it as FIF or pass the Raw to open_recording"
_UNPACK = "unpack it first"
_TO_WAV = "convert it to WAV"
_TO_FRAME = "load it with pandas, and pass the frame to open_recording or save it as CSV"
_PICKLE = "a Python pickle", "loading one can run code, so save the samples as NPY or NPZ"

_BY_FIRST_BYTES = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): _PICKLE,
    (b"PAR1",): ("a Parquet file", _TO_FRAME),
    (b"ARROW1", b"FEA1"): ("a Feather file", _TO_FRAME),
    (b"SQLite format",): ("an SQLite database", _TO_FRAME),
    (b"$FL2",): ("an SPSS file", _TO_FRAME),
    (b"TDSm",): ("a TDMS file of LabVIEW", _EXPORT),
    (b"%PDF-",): ("a PDF document", "export the samples as CSV"),
    (b"\x89PNG", b"\xff\xd8\xff"): ("a picture", "export the samples as CSV"),
    (b"fLaC",): ("a FLAC file", _TO_WAV),
    (b"OggS",): ("an Ogg file", _TO_WAV),
    (b"ID3\x02", b"ID3\x03", b"ID3\x04"): ("an MP3 file", _TO_WAV),
    (b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!\x1a", b"\x28\xb5\x2f\xfd"): (
        "an archive",
        _UNPACK,
    ),
}
_BY_SUFFIX = {
    ".adicht": ("a LabChart file", "export it as text or EDF"),
    ".c3d": ("a C3D file", _EXPORT),
    ".cnt": ("a Neuroscan or ANT file", _CONVERT),
    ".con .sqd": ("a KIT file", _CONVERT),
    ".dcm": ("a DICOM file", _EXPORT),
    ".ds .meg4": ("a CTF recording", _CONVERT),
    ".eeg": (
        "Nihon Kohden's, or BrainVision's without its .vhdr",
        "name the header, or " + _EXPORT,
    ),
    ".fdt": ("EEGLAB's samples without their .set", "put the .set file beside it"),
    ".fit": ("a Garmin FIT file", _EXPORT),
    ".mff": ("an EGI recording", _CONVERT),
    ".mp3 .m4a": ("compressed audio", _TO_WAV),
    ".ncs": ("a Neuralynx file", _CONVERT),
    ".nev .ns2 .ns3 .ns4 .ns5 .ns6": ("a Blackrock file", _CONVERT),
    ".ods": ("an OpenDocument spreadsheet", "save it as XLSX or CSV"),
    ".pkl .pickle .joblib .pt": _PICKLE,
    ".plx .pl2": ("a Plexon file", _EXPORT),
    ".rds .rdata": ("a file of R", "save it as CSV"),
    ".rhd .rhs": ("an Intan file", _EXPORT),
    ".scp": ("an SCP-ECG file", _EXPORT),
    ".smr .smrx": ("a Spike2 file", _EXPORT),
    ".trc": ("a Micromed file", _EXPORT),
    ".xlsb .numbers": ("a spreadsheet in a binary format", "save it as XLSX or CSV"),
    ".zip .tar": ("an archive", _UNPACK),
}


def refuse_foreign(start: bytes, suffix: str) -> None:
    """Raise a `ValueError` that names the format, if its first bytes or its suffix tell it."""
    by_suffix = (each for names, each in _BY_SUFFIX.items() if suffix in names.split())
    by_start = (each for magic, each in _BY_FIRST_BYTES.items() if start.startswith(magic))
    if found := next(by_start, None) or next(by_suffix, None):
        raise ValueError(f"this is {found[0]}, which is not read; {found[1]}")
