"""Markers keep to this machine's clock, whatever the source's does."""

import time

import numpy as np
import pytest

from streamhosd.timing import Ledger
from streamhosd_services.lsl import load_pylsl
from streamhosd_services.server.lag import Lag
from tests.live import BASE, serving, wait_until
from tests.lsl_streams import inlet, outlet, unique_name


@pytest.mark.parametrize("correction", [None, 7.0])
@pytest.mark.parametrize("jump", [-10, 1e5])
def test_rows_on_both_sides_of_a_jump_get_their_own_offset(correction, jump):
    ledger, lag = Ledger(0, 0.01), Lag()
    for second in range(6):
        if second == 3:
            ledger.jumped_at = ledger.position
        ledger.begin(second + jump * (second >= 3), 0.01)
        ledger.extend(100)
        lag.note(second + 1 + 5, ledger, 0.0, correction)
    for position in (0, 299, 300, 599):
        stamp = ledger.locate(position)[1] + lag.offset_at(position, lsl_ahead=2.0)
        assert stamp == pytest.approx(position / 100 + 7, abs=0.011)


@pytest.mark.slow
def test_markers_stay_on_the_local_clock_when_the_stamps_jump_back_10_s():
    """Half a minute that is already past teaches the detector; then 4 s come in real time."""
    name, past, count, clock = unique_name(), 7500, 8500, load_pylsl().local_clock
    source = outlet(name)
    with serving(inputs=[f"lsl:name={name}"], lsl_out=True) as service:
        listener = service.listen()
        assert source.wait_for_consumers(60)
        source.push_chunk(BASE.signal[:1, None], [clock() - 40])
        markers = inlet(f"{name}-events")
        moments = clock() + (np.arange(count) - past) / BASE.rate
        stamps = moments - 10 * (np.arange(count) >= past)
        source.push_chunk(BASE.signal[1:past, None], stamps[1:past].tolist())
        for stop in range(past + 25, count + 1, 25):
            time.sleep(max(moments[stop - 1] - clock(), 0))
            source.push_chunk(
                BASE.signal[stop - 25 : stop, None], stamps[stop - 25 : stop].tolist()
            )
        assert listener.end_of(count, name)["jumps"] >= 1
        marked = []

        def has_all():
            marked.extend(markers.pull_chunk(timeout=0.2)[1])
            return len(marked) >= len(listener.events(stream=name))

        wait_until(has_all)
    beats = moments[BASE.samples[BASE.samples < count - 100]]
    # A busy machine delays even the quickest delivery, but not by seconds.
    assert np.abs(np.subtract.outer(beats[-8:], marked)).min(axis=1).max() < 1.0
    assert np.diff(marked).min() > -1.0
