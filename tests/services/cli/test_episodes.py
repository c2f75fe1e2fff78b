"""`detect --episodes`, and what the summary says of episodes and sources."""

import csv
from pathlib import Path

import numpy as np
import pytest

from streamhosd import simulate
from streamhosd.recordings import contents

RATE = 250
BEATS = np.array([t for t in simulate.ecg(200).samples / RATE if not 150 < t < 160])
PAUSE = BEATS[BEATS < 155][-1], BEATS[BEATS > 155][0]


def write_ward(name="ward.csv"):
    """A gap from 20 to 40 s, lead V5 flat from 50 to 140 s, and no beat from 150 to 160 s."""
    times = np.arange(200 * RATE) / RATE
    noise = 0.02 * np.random.default_rng(0).standard_normal((len(times), 3))
    leads = simulate.render(simulate.NORMAL_BEAT, BEATS, 200, RATE)[:, None] + noise
    leads[50 * RATE : 140 * RATE, 2] = 0
    rows = np.delete(np.column_stack([times, leads]), slice(20 * RATE, 40 * RATE), axis=0)
    np.savetxt(name, rows, "%.4f", ",", header="time,I,II,V5", comments="")


def read(name, delimiter=","):
    return list(csv.DictReader(Path(name).read_text().splitlines(), delimiter=delimiter))


def spans(rows):
    return np.array([(float(row["start"]), float(row["end"])) for row in rows])


def test_each_episode_is_one_row_on_the_clock_of_the_file(run, monkeypatch):
    monkeypatch.setattr(contents, "_VALUES_PER_BLOCK", 4000)
    write_ward()
    outcome = run("detect ward.csv --channels II,V5 --episodes episodes.csv")
    rows = read("episodes.csv")
    assert [(row["kind"], row["channel"], row["source"]) for row in rows] == [
        ("unreadable", "", ""),
        ("bad-channel", "V5", ""),
        ("pause", "", "0"),
    ]
    np.testing.assert_allclose(spans(rows[:2]), [(20, 40), (50, 140)], atol=1)
    np.testing.assert_allclose(spans(rows)[2], PAUSE, atol=0.02)
    for words in ("1 pause (", "1 unreadable stretch (", "1 stretch with a bad channel ("):
        assert f"warning: ward.csv: {words}" in outcome.err


def test_with_a_detector_each_an_episode_names_its_channel_and_file(run, write_ecg):
    write_ward()
    write_ecg("calm.csv")
    run("detect calm.csv ward.csv --each-channel --episodes episodes.csv")
    pauses = [row for row in read("episodes.csv") if 149 < float(row["start"]) < 150]
    assert sorted((row["kind"], row["file"], row["channel"]) for row in pauses) == [
        ("pause", "ward.csv", lead) for lead in ("I", "II", "V5")
    ]


def test_a_bids_folder_gets_the_episodes_as_a_table_of_its_own(run):
    write_ward("sub-01_eeg.csv")
    run("detect sub-01_eeg.csv --channels II --format bids --out found/ --episodes found/")
    pause = read("found/sub-01_episodes.tsv", "\t")[-1]
    assert (pause["trial_type"], pause["channel"]) == ("pause", "n/a")
    onset, duration = float(pause["onset"]), float(pause["duration"])
    assert (onset, onset + duration) == pytest.approx(PAUSE, abs=0.02)


def test_a_calm_recording_has_a_header_and_no_warning(run, write_ecg):
    write_ecg()
    outcome = run("detect ecg.csv --out events.csv --episodes -")
    assert outcome.out == "kind,start,end,channel,source\n"
    assert "warning" not in outcome.err


def test_the_summary_says_when_the_events_are_of_several_sources(run):
    pulses = simulate.render(
        [(0, 0.008, -1.5), (0.02, 0.008, 1.5)], np.arange(20, 90, 0.53), 90, RATE
    )
    np.save("mixed.npy", simulate.ecg(90).signal + pulses)
    outcome = run("detect mixed.npy --rate 250 --preset ecg --no-merge --all-columns")
    counts = np.bincount(outcome.column("source").astype(int))
    assert f"{counts[0]} of source 0, {counts[1]} of source 1" in outcome.err
