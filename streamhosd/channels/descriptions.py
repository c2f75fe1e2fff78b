"""What a channel's label, type, unit and rate say about it."""

import re
from collections.abc import Mapping
from typing import NamedTuple


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({pattern})(?![a-z])", re.IGNORECASE | re.VERBOSE)


_BOOKKEEPING = {
    "trigger": _words(
        r"markers?|mrk|trig(ger)?s?|trg|ttl|events?|status|stim?|annotations?|digital|sync"
    ),
    "counter or clock": _words(
        r"counter|time[ _]?stamps?|(sample|packet|package)[ _]?(index|num(ber)?|count|id)"
    ),
    "housekeeping": _words(
        r"""labels?|class|quality|battery|impedances?|validation|interpolated|not\ used
        |hsi|headbandon"""
    ),
}
_OTHER_MEASURES = {
    "motion sensor": _words(r"acc[xyz]?|accel\w*|gyro\w*|magnetometer\w*|^[ag][xyz]$"),
    "slow measure": _words(
        r"""resp(iration|iratory)?|rsp|breath(ing)?|atmung|temp(erature)?|eda|gsr|spo2|hr|rr
        |(delta|theta|alpha|beta|gamma)(?=_)"""
    ),
}
_UNITS = {
    "motion sensor": re.compile(r"m?g|m/\(?s(\^?2|²)\)?|(deg|°|rad)/s|dps"),
    "slow measure": re.compile(r"°[CF]|deg ?C|[uµμ]S|microsiemens|bpm|BPM"),
}
_SPARE_INPUT = _words("aux(iliary)?|other|ambient")
_ELECTRODE = _words("e[ckemox]g|[vh]eog|ecog|[si]eeg|lfp|cardiac")
_PLACES = {
    "ECG": re.compile(r".*(E[CK]G|cardiac).*|(lead[ _]?|ML)?I{1,3}|aV[RLF]|V[1-6]", re.IGNORECASE),
    "EOG": re.compile(r".*EOG.*", re.IGNORECASE),
    "EMG": re.compile(r".*EMG.*", re.IGNORECASE),
    "EEG": re.compile(r".*EEG.*|(Fp|AF|F[CT]?|CP?|TP?|PO?|O)(z|[1-9]|10)", re.IGNORECASE),
}
_VOLTS = re.compile(r"[nuµμm]?v|(nano|micro|milli)?volts?|-[369]", re.IGNORECASE)


class Description(NamedTuple):
    """What a file or a stream says of one channel. Any of it may be missing."""

    label: str = ""
    unit: str = ""
    type: str = ""
    rate: float | None = None

    @property
    def is_in_volts(self) -> bool:
        """At any scale; MNE writes only the power of ten."""
        return bool(_VOLTS.fullmatch(self.unit.strip()))

    @property
    def type_by_label(self) -> str:
        """ECG, EOG, EMG or EEG, if the label says so or is the name of a lead or a site."""
        return next((type for type, labels in _PLACES.items() if labels.fullmatch(self.label)), "")

    @property
    def is_trigger(self) -> bool:
        return _purpose(self) == "trigger"

    @property
    def is_electrode(self) -> bool:
        named = self.type_by_label or _ELECTRODE.search(f"{self.label} {self.type}")
        return self.is_in_volts or bool(named)


def not_signals(channels: Mapping[int, Description]) -> dict[int, str]:
    """Return why channels are passed over for what they measure. That is never all of them."""
    reasons = {index: why for index, each in channels.items() if (why := _purpose(each))}
    if len(reasons) == len(channels):  # A breathing belt beside a trigger is the signal.
        reasons = {index: why for index, why in reasons.items() if why in _BOOKKEEPING}
    return reasons if len(reasons) < len(channels) else {}


def of_other_kinds(channels: Mapping[int, Description]) -> dict[int, str]:
    """Return why channels do not form one signal with the first of the fastest.

    Electrodes do, in whatever units. A pressure beside them does not.
    """
    main = max(channels.values(), key=lambda channel: channel.rate or 0)
    takes_electrodes = main.is_electrode or not main.unit
    reasons = {}
    for index, channel in channels.items():
        is_undescribed = not (channel.label or channel.unit)
        same_unit = is_undescribed or channel.unit.casefold() == main.unit.casefold()
        if channel.rate != main.rate:
            reasons[index] = "another rate"
        elif not (same_unit or (takes_electrodes and channel.is_electrode)):
            reasons[index] = "another unit"
    return reasons


def _purpose(channel: Description) -> str:
    """The label counts before the type, which many senders set to EEG for every channel."""
    for text in (channel.label, channel.type):
        for purpose, words in (_BOOKKEEPING | _OTHER_MEASURES).items():
            if words.search(text):
                return purpose
        if _ELECTRODE.search(text) and text.upper() != "EEG":
            return ""
    for purpose, units in _UNITS.items():
        if units.fullmatch(channel.unit):
            return purpose
    return "auxiliary input" if _SPARE_INPUT.search(f"{channel.label} {channel.type}") else ""
