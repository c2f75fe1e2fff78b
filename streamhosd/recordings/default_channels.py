"""The channels of a file to pass over when the user names none."""

from collections.abc import Mapping
from contextlib import suppress

from streamhosd.channels import FLAT, Description, Judge, not_signals, of_other_kinds
from streamhosd.recordings.contents import Contents


def passed_over(contents: Contents) -> dict[int, str]:
    """Return the reason for each channel that is no part of the signal. Some channel always is."""
    channels = {
        index: Description(channel.label, channel.unit, channel.kind, channel.rate)
        for index, channel in enumerate(contents.channels)
    }
    if len(channels) == 1:
        return {}
    named = not_signals(channels)
    bad = {index: "marked bad" for index, each in enumerate(contents.channels) if each.bad}
    if len(named | bad) < len(channels):
        named |= bad
    candidates = _without(channels, named)
    reasons = named | _by_values(contents, candidates)
    if len(reasons) == len(channels):  # The only live channel may be a spare input.
        shown = _by_values(contents, channels)
        flat = {index: why for index, why in shown.items() if why == FLAT}
        reasons = next((some for some in (shown, flat) if len(some) < len(channels)), named)
    # A dead electrode stays, so that a saved model fits every recording of one montage.
    live = _without(channels, reasons).values()
    if contents.is_montage and any(each.is_in_volts for each in live):
        dead = [i for i, why in reasons.items() if why == FLAT and channels[i].is_in_volts]
        reasons = {index: why for index, why in reasons.items() if index not in dead}
    return dict(sorted((reasons | of_other_kinds(_without(channels, reasons))).items()))


def _without(
    channels: Mapping[int, Description], reasons: Mapping[int, str]
) -> dict[int, Description]:
    return {index: channel for index, channel in channels.items() if index not in reasons}


def _by_values(contents: Contents, channels: Mapping[int, Description]) -> dict[int, str]:
    """Reads until every channel has shown a signal, which is mostly within the first block."""
    reasons: dict[int, str] = {}
    for rate in {channel.rate for channel in channels.values()}:
        indices = [index for index, channel in channels.items() if channel.rate == rate]
        judge = Judge(len(indices), rate if rate and rate > 0 else None)
        with suppress(ValueError):  # Damage is reported when its rows are due.
            for samples, _ in contents.read(indices):
                judge.watch(samples)
                if judge.is_done:
                    break
        judge.conclude()
        reasons |= {indices[place]: why for place, why in judge.reasons.items()}
    return reasons
