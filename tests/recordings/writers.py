"""One signal in each format. Where no library writes a format, its layout is spelled out."""

import struct

import edfio
import numpy as np
import soundfile
import wfdb

RATE = 100
SIGNAL = np.random.default_rng(0).uniform(-0.9, 0.9, (2000, 2))
NOTE = (1.5, 0.0, "eyes closed")


def write_wfdb(folder, name="record", fmt="212", signal=SIGNAL):
    wfdb.wrsamp(name, RATE, ["mV"] * 2, ["I", "II"], signal, fmt=[fmt] * 2, write_dir=str(folder))
    return folder / f"{name}.hea"


def write_edf(folder, suffix=".edf", values=SIGNAL):
    file, signal = (
        (edfio.Edf, edfio.EdfSignal) if suffix == ".edf" else (edfio.Bdf, edfio.BdfSignal)
    )
    signals = [
        signal(values[::10, 0], RATE / 10, label="Belt"),
        *(signal(values[:, i], RATE, label=label) for i, label in enumerate(["I", "II"])),
    ]
    file(signals, annotations=[edfio.EdfAnnotation(*NOTE)]).write(folder / f"record{suffix}")
    return folder / f"record{suffix}"


def write_wav(folder, subtype="PCM_16"):
    soundfile.write(folder / "record.wav", SIGNAL, RATE, subtype)
    return folder / "record.wav"


def write_npy(folder, array=SIGNAL):
    np.save(folder / "record.npy", array)
    return folder / "record.npy"


def write_xdf(folder, names=("ECG",), stamps=np.arange(len(SIGNAL)) / RATE, chunk=100):  # noqa: B008
    def framed(tag, number, body):
        return struct.pack("<BIHI", 4, len(body) + 6, tag, number) + body

    def header(number, name, count, rate, form):
        text = (
            f"<info><name>{name}</name><type>type {number}</type>"
            f"<channel_count>{count}</channel_count><nominal_srate>{rate}</nominal_srate>"
            f"<channel_format>{form}</channel_format>"
            "<desc><channels><channel><label>I</label></channel></channels></desc></info>"
        )
        return framed(2, number, text.encode())

    version = b"<info><version>1.0</version></info>"
    data = b"XDF:" + struct.pack("<BBH", 1, len(version) + 2, 1) + version
    marker = struct.pack("<BBBdBB", 1, 1, 8, 50 + NOTE[0], 1, len(NOTE[2])) + NOTE[2].encode()
    data += header(99, "markers", 1, 0, "string") + framed(3, 99, marker)
    for number, name in enumerate(names, 1):
        data += header(number, name, 2, RATE, "double64")
        data += framed(4, number, struct.pack("<2d", 50, 0))
        rows = zip(stamps, number * SIGNAL, strict=False)
        samples = [struct.pack("<B3d", 8, 50 + stamp, *row) for stamp, row in rows]
        for start in range(0, len(samples), chunk):
            part = samples[start : start + chunk]
            data += framed(3, number, struct.pack("<BI", 4, len(part)) + b"".join(part))
        data += framed(6, number, b"<info><sample_count>%d</sample_count></info>" % len(samples))
    (folder / "record.xdf").write_bytes(data)
    return folder / "record.xdf"


def write_brainvision(folder, signal=SIGNAL, rate=RATE):
    """In microvolts."""
    channels = "".join(f"Ch{n}={'I' * n},,1,µV\n" for n in range(1, signal.shape[1] + 1))
    (folder / "record.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        "DataFile=record.eeg\nMarkerFile=record.vmrk\nDataFormat=BINARY\n"
        f"DataOrientation=MULTIPLEXED\nNumberOfChannels={signal.shape[1]}\n"
        f"SamplingInterval={1e6 / rate}\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        f"[Channel Infos]\n{channels}",
        "utf-8",
    )
    (folder / "record.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        f"DataFile=record.eeg\n[Marker Infos]\nMk1=Comment,{NOTE[2]},{NOTE[0] * rate + 1:.0f},0,0\n"
    )
    (signal * 1e6).astype("<f4").tofile(folder / "record.eeg")
    return folder / "record.vhdr"


def as_raw(signal=SIGNAL, rate=RATE, labels=("I", "II"), types="ecg"):
    import mne

    info = mne.create_info(list(labels), rate, types)
    raw = mne.io.RawArray(signal.T, info, first_samp=700, verbose="error")
    return raw.set_annotations(mne.Annotations(*NOTE))


def write_fif(folder, name="record.fif", raw=None):
    (as_raw() if raw is None else raw).save(folder / name, verbose="error")
    return folder / name


def write_eeglab(folder):
    from eeglabio.raw import export_set

    notes = [np.array([NOTE[at]]) for at in (2, 0, 1)]
    export_set(str(folder / "record.set"), SIGNAL.T.copy(), RATE, ["I", "II"], annotations=notes)
    return folder / "record.set"


def write_gdf(folder):
    """Version 1, with records of a second, and no events."""
    records = (SIGNAL * 30_000).round().astype("<i2").reshape(-1, RATE, 2).transpose(0, 2, 1)
    header = b"GDF 1.25" + b"X X".ljust(160) + b"2024010510000000"
    header += struct.pack("<q44xq3I", 768, len(records), 1, 1, 2)
    header += b"I".ljust(16) + b"II".ljust(16) + b" " * 160 + b"uV".ljust(8) * 2
    header += struct.pack("<4d4q", -1e6, -1e6, 1e6, 1e6, -30_000, -30_000, 30_000, 30_000)
    header += b" " * 160 + struct.pack("<4i64x", RATE, RATE, 3, 3)
    (folder / "record.gdf").write_bytes(header + records.tobytes() + bytes(8))
    return folder / "record.gdf"


def write_acq(folder):
    """Revision 38, with a third channel at a quarter of the rate, and a marker."""
    counts = (SIGNAL * 30_000).round().astype("<i2")
    data = struct.pack("<hiihhhd", 0, 38, 2000, 3, 0, 0, 1000 / RATE).ljust(2000, b"\0")
    for order, (label, divider) in enumerate([(b"I", 1), (b"II", 1), (b"Belt", 4)]):
        length = len(counts) // divider
        fields = 252, order, label, b"mV", length, 1 / 30_000, 0, order, divider
        data += struct.pack("<ih40s22x20siddh140xh", *fields)
    data += struct.pack("<8h", 4, 0, *[2, 2] * 3)
    for index, row in enumerate(counts):
        data += row.tobytes() + (row[:1].tobytes() if index % 4 == 0 else b"")
    text = NOTE[2].encode()
    data += struct.pack("<3i4h", 0, 1, round(NOTE[0] * RATE), 0, 0, 0, len(text)) + text + b"\0"
    (folder / "record.acq").write_bytes(data + b"\x44\x33\x22\x11" + bytes(6))
    return folder / "record.acq"


def write_abf(folder):
    """One channel, in two sweeps."""
    with np.printoptions():
        from pyabf.abfWriter import writeABF1

    writeABF1(np.tile(SIGNAL[:, 0], (2, 1)), str(folder / "record.abf"), RATE, "mV")
    return folder / "record.abf"


def write_matlab(folder, **variables):
    from scipy.io import savemat

    savemat(folder / "record.mat", variables)
    return folder / "record.mat"


def write_hdf5(folder, datasets, attributes=None, name="record.h5"):
    """`attributes` are by the name of their owner. A .mat file gets MATLAB's header."""
    import h5py

    is_matlab = name.endswith(".mat")
    with h5py.File(folder / name, "w", userblock_size=512 * is_matlab) as file:
        for key, value in datasets.items():
            file[key] = value
        for owner, values in (attributes or {}).items():
            file[owner].attrs.update(values)
    if is_matlab:
        with (folder / name).open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return folder / name


def write_xlsx(folder, **sheets):
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "record.xlsx")
    return folder / "record.xlsx"


def write_xls(folder, rows):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for number, row in enumerate(rows):
        for place, value in enumerate(row):
            sheet.write(number, place, value)
    book.save(folder / "record.xls")
    return folder / "record.xls"
