"""The channels to use when the user names none."""

import re
from collections.abc import Sequence

from streamhosd.recordings.contents import Channel

# What devices record beside the signal: motion, markers, housekeeping and slow measures.
_AUXILIARY = re.compile(
    r"""(?<![a-z])(
        acc[xyz]?|accel\w*|gyro\w*|magnetometer\w*
        |markers?|trig(ger)?s?|events?|status|stim|annotations?|labels?|class|quality
        |aux|ambient|battery|digital|not\ used|other|hsi|headbandon
        |(delta|theta|alpha|beta|gamma)(?=_)
        |resp(iration)?|temp(erature)?|eda|gsr|spo2|hr|rr
    )(?![a-z])""",
    re.IGNORECASE | re.VERBOSE,
)


def default_channels(channels: Sequence[Channel]) -> tuple[int, ...]:
    """The first of the fastest signals, and all that share its rate and unit.

    The leads of one ECG make one signal. A pressure or an accelerometer beside them does not.
    """
    everything = range(len(channels))
    usable = [index for index in everything if not channels[index].auxiliary] or everything
    signals = [index for index in usable if not _AUXILIARY.search(channels[index].label)] or usable
    main = max((channels[index] for index in signals), key=lambda channel: channel.rate or 0)
    return tuple(index for index in signals if _kind(channels[index]) == _kind(main))


def _kind(channel: Channel) -> tuple[float | None, str]:
    return channel.rate, channel.unit.casefold()
