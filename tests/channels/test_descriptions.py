import pytest

from streamhosd.channels import Description, list_reasons, not_signals, of_other_kinds


@pytest.mark.parametrize(
    ("channel", "reason"),
    [
        (Description("TRIGGER", "microvolts", "EEG"), "trigger"),
        (Description("STI 014"), "trigger"),
        (Description("ch9", type="stim"), "trigger"),
        (Description("Shimmer_ECG_EMG_Status1_CAL"), "trigger"),
        (Description("Package Num"), "counter or clock"),
        (Description("Battery Level"), "housekeeping"),
        (Description("AccX"), "motion sensor"),
        (Description("gz"), "motion sensor"),
        (Description("X", "m/(s^2)"), "motion sensor"),
        (Description("RSP100C", "Volts"), "slow measure"),
        (Description("skin", "uS"), "slow measure"),
        (Description("Right AUX", type="EEG"), "auxiliary input"),
        (Description("33", type="AUX"), "auxiliary input"),
        (Description("AUX1", type="ECG"), None),
        (Description("ECG", type="AUX"), None),
        (Description("EXG Channel 0"), None),
        (Description("Perfusion index"), None),
        (Description("Fp1", type="misc"), None),
        (Description(), None),
    ],
)
def test_label_type_and_unit_tell_what_is_no_signal(channel, reason):
    assert not_signals({0: Description("II"), 1: channel}).get(1) == reason


def test_some_channel_always_stays():
    assert not_signals({0: Description("Resp"), 1: Description("Trigger")}) == {1: "trigger"}
    assert not_signals({0: Description("Marker"), 1: Description("Trigger")}) == {}


@pytest.mark.parametrize(
    ("first", "second", "reason"),
    [
        (Description("Fz", "microvolts"), Description("II", "mV"), None),
        (Description("Fz"), Description("II", "mV"), None),
        (Description("Fz", "-6"), Description("ECG"), None),
        (Description("I", "mV"), Description("II"), None),
        (Description("I", "mV"), Description(), None),
        (Description("II", "mV"), Description("ABP", "mmHg"), "another unit"),
        (Description("II", "mV", rate=500), Description("V", "mV", rate=125), "another rate"),
    ],
)
def test_electrodes_of_one_rate_are_one_signal(first, second, reason):
    assert of_other_kinds({0: first, 1: second}).get(1) == reason


def test_reasons_are_listed_in_groups():
    reasons = {3: "constant", 0: "trigger", 2: "constant"}
    assert list_reasons(reasons, ["T", "II", "", "V"]) == "0 'T' (trigger); 2, 3 'V' (constant)"
