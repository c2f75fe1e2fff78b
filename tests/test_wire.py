import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from streamhosd import wire

ARRAY = {"dtype": "<f4", "shape": [3, 2], "data": bytes(24)}
GOOD = {"v": 1, "stream": "ecg", "seq": 0, "rate": 250, "samples": ARRAY, "t0": 1.5}

scalars = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text()
    | st.binary()
)
values = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=8
)
names = st.text(min_size=1, max_size=20).map(wire.printable)


def frames(**changes):
    return [b"samples/ecg/", msgpack.packb(GOOD | changes)]


def decode_or_refuse(message):
    try:
        samples = wire.decode_samples(message)
    except wire.ProtocolError as refusal:
        assert 10 < len(str(refusal)) < 400  # noqa: PT017
        assert "\n" not in str(refusal)  # noqa: PT017
    else:
        assert samples.samples.ndim == 2
        assert 0 < samples.rate <= wire.MAX_RATE
        assert samples.t0 is None or np.isfinite(samples.t0)


@given(
    names,
    arrays.arrays(
        st.sampled_from(["i1", ">i2", "<u4", "<f2", ">f4", "<f8", "<c8", ">c16"]).map(np.dtype),
        st.tuples(st.integers(0, 9), st.integers(1, 4)),
    ),
)
def test_samples_survive_the_round_trip(name, rows):
    fields = {"rate": np.float32(250), "samples": rows[::-1], "labels": ["é"], "later": [1, {}]}
    decoded = wire.decode_samples(wire.encode("samples", name, np.int64(7), fields))
    assert (decoded.stream, decoded.seq, decoded.rate, decoded.labels) == (name, 7, 250, ["é"])
    assert decoded.samples.dtype == rows.dtype
    assert decoded.samples.tobytes() == rows[::-1].tobytes()


@given(names, names)
def test_no_topic_is_the_prefix_of_another(name, more):
    for other in (name + more, f"{name}/{more}", name.replace("/", "%2F")):
        assert other == name or not wire.topic("event", other).startswith(wire.topic("event", name))


@settings(max_examples=300)
@given(st.sampled_from([*GOOD, "labels", "units", "end"]), values)
def test_any_value_in_any_field_is_taken_or_refused(key, value):
    decode_or_refuse(frames(**{key: value}))


@settings(max_examples=300)
@given(
    st.sampled_from(list(ARRAY)),
    values | st.lists(st.integers(-1, 2**24), max_size=4),
    st.booleans(),
)
def test_any_array_is_taken_or_refused(key, value, is_empty):
    decode_or_refuse(frames(samples=ARRAY | ({"data": b""} if is_empty else {}) | {key: value}))


@given(st.lists(st.binary(), max_size=3))
def test_any_frames_are_refused(message):
    with pytest.raises(wire.ProtocolError):
        wire.decode_samples(message)


def test_damaged_bytes_are_taken_or_refused():
    rng = np.random.default_rng(0)
    topic, body = frames(labels=["a", "b"])
    for _ in range(20_000):
        damaged = np.frombuffer(body, np.uint8).copy()
        damaged[rng.integers(len(body), size=2)] = rng.integers(256, size=2)
        decode_or_refuse([topic, damaged[: rng.integers(2 * len(body))].tobytes()])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"v": 2}, "version 1, not 2"),
        ({"v": True}, "version 1"),
        ({"seq": None}, "seq must be .* missing"),
        ({"rate": float("nan")}, "rate"),
        ({"rate": wire.MAX_RATE + 1}, "rate"),
        ({"t0": float("inf")}, "t0"),
        ({"stream": "x" * 201}, "200 characters"),
        ({"stream": "a\nb"}, "control character"),
        ({"stream": "_service"}, "reserved"),
        ({"stream": "other"}, "topic"),
        ({"labels": "abc"}, "labels"),
        ({"samples": [1.0, 2.0]}, "dtype, shape and data"),
        ({"samples": ARRAY | {"dtype": "|O"}}, "dtype"),
        ({"samples": ARRAY | {"shape": [4, 2]}}, "24 bytes do not fill"),
        ({"samples": ARRAY | {"shape": [0, 1025], "data": b""}}, "1024 channels"),
        ({"samples": ARRAY | {"shape": [0, 100], "data": b""}, "rate": 1e6}, "values a second"),
        ({"extra": msgpack.ExtType(1, b"x")}, "msgpack"),
    ],
)
def test_a_refusal_names_its_cause(changes, words):
    with pytest.raises(wire.ProtocolError, match=words):
        wire.decode_samples(frames(**changes))


LIST_OF_1000 = b"\xdc\x03\xe8"


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: bytes(wire.MAX_MESSAGE_BYTES + 1), id="too long"),
        pytest.param(lambda: b"\xdd\x7f\xff\xff\xff", id="claims two billion items"),
        pytest.param(lambda: LIST_OF_1000 * 5000, id="nested deep"),
        pytest.param(
            lambda: b"\x98" + 8 * (LIST_OF_1000 + 1000 * (LIST_OF_1000 + 1000 * b"\x80")),
            id="eight million empty maps",
        ),
        pytest.param(lambda: frames(samples=ARRAY | {"shape": [2**24, 1000]})[1], id="huge shape"),
    ],
)
def test_oversized_input_is_refused_within_10_mb(make):
    body = make()
    tracemalloc.start()
    try:
        with pytest.raises(wire.ProtocolError):
            wire.decode_samples([b"samples/ecg/", body])
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()
