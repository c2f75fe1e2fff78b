"""The short way through a message must agree with the full check."""

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamhosd import wire
from streamhosd_services.sources.base import Refusal
from streamhosd_services.sources.decoder import Decoder
from tests.test_wire import ARRAY, GOOD, frames, values

near_misses = st.sampled_from(
    [True, 1.0, 2.0, -1, 1e20, [3.0, 2], [3, 2.0], [6], [2, 3], [3, 2, 1]]
)


def assert_agrees(message, usual):
    _, quick = Decoder().decode([usual, message])
    try:
        full = wire.decode_samples(message)
    except wire.ProtocolError as error:
        assert quick == Refusal(str(error), error.stream)  # noqa: PT017
    else:
        assert (quick[:3], quick[4:9]) == (full[:3], full[4:])
        assert (quick.samples.dtype, quick.samples.shape) == (
            full.samples.dtype,
            full.samples.shape,
        )
        assert quick.samples.tobytes() == full.samples.tobytes()


def test_messages_that_differ_in_their_rows_share_a_form():
    longer = frames(seq=1, t0=None, samples=ARRAY | {"shape": [4, 2], "data": bytes(32)})
    first, second, other = Decoder().decode([frames(), longer, frames(rate=100)])
    assert first.form is second.form is not other.form
    assert_agrees(longer, frames())


@settings(max_examples=300)
@given(st.sampled_from([*GOOD, *ARRAY, "labels", "end"]), near_misses | values)
def test_any_value_in_any_field_gets_the_same_verdict(key, value):
    changes = {"samples": ARRAY | {key: value}} if key in ARRAY else {key: value}
    assert_agrees(frames(**changes), frames())


@pytest.mark.parametrize("seq", [0, 200, 300, 2**16, 2**32])
@pytest.mark.parametrize("t0", [None, 2.5])
def test_a_like_message_is_read_without_the_full_check(seq, t0, monkeypatch):
    decoder, rows = Decoder(), np.arange(6, dtype="<f4").reshape(3, 2)
    decoder.decode([frames(seq=seq, t0=t0)])
    monkeypatch.delattr(wire, "decode_samples")
    later = frames(seq=seq + 1, t0=t0 and 7.25, samples=ARRAY | {"data": rows.tobytes()})
    (chunk,) = decoder.decode([later])
    assert (chunk.seq, chunk.t0, chunk.samples.tolist()) == (seq + 1, t0 and 7.25, rows.tolist())


def test_damaged_bytes_get_the_same_verdict():
    rng = np.random.default_rng(0)
    usual = topic, body = frames(labels=["a", "b"])
    for _ in range(5000):
        damaged = np.frombuffer(body, np.uint8).copy()
        damaged[rng.integers(len(body))] = rng.integers(256)
        assert_agrees([topic, damaged.tobytes()], usual)
    for message in ([topic], [topic, body, b""], [topic, msgpack.packb([1])]):
        assert_agrees(message, usual)
