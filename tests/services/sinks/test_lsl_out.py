import numpy as np
import pytest

from streamhosd import Detector
from streamhosd_services.lsl import channel_texts, load_pylsl
from tests.live import BASE, PULL, messages, serving
from tests.lsl_streams import inlet, outlet, pull, unique_name

SIGNAL = np.outer(BASE.signal[:7500], [1, -2])


def test_markers_and_components_carry_the_stamps_of_their_samples():
    name = unique_name()
    source = outlet(name, channels=2, labels=["I", "II"])
    with serving(
        inputs=[f"lsl:name={name}"], lsl_out=True, defaults={"each_channel": True}
    ) as service:
        listener = service.listen()
        assert source.wait_for_consumers(60)
        stamps = load_pylsl().local_clock() + np.arange(len(SIGNAL)) / BASE.rate
        source.push_chunk(SIGNAL[:1], stamps[:1].tolist())
        markers, components = inlet(f"{name}-events"), inlet(f"{name}-components")
        listener.end_of(1, f"{name}:II")
        source.push_chunk(SIGNAL[1:], stamps[1:].tolist())
        listener.end_of(len(SIGNAL), f"{name}:II")
        events = sorted((m.body["time"], m.stream) for m in listener.messages if m.kind == "event")
        texts, marked = pull(markers, len(events))
        rows, row_stamps = pull(components, len(SIGNAL) - 1)
        assert (markers.info(30).type(), markers.info(30).nominal_srate()) == ("Markers", 0)
        assert channel_texts(components.info(30), "label") == ["I component 0", "II component 0"]
    assert np.sort(marked) == pytest.approx([time for time, _ in events], abs=0.01)
    assert {text.decode().rsplit("/", 2)[0] for text in texts[:, 0]} == {f"{name}:I", f"{name}:II"}
    first = round((row_stamps[0] - stamps[0]) * BASE.rate)
    assert row_stamps == pytest.approx(stamps[first : first + len(rows)], abs=0.002)
    expected = Detector(BASE.rate).process(SIGNAL[:, 1]).components[:, 0, 0]
    assert rows[2500 - first : 6500 - first, 1] == pytest.approx(expected[2500:6500], abs=1e-5)


def test_a_stream_on_another_clock_is_stamped_on_lsl_s():
    name = unique_name()
    sent = messages(SIGNAL, stream=name, t0=lambda seconds: 1.8e9 + seconds)
    with serving(inputs=[PULL], lsl_out=True) as service:
        service.send(sent[:10])
        markers = inlet(f"{name}-events")
        service.send(sent[10:])
        _, stamps = pull(markers, 10)
    assert stamps == pytest.approx(load_pylsl().local_clock(), abs=100)
