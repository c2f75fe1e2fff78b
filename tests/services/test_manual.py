"""The manual's pages on the service say what the code does, and their examples run."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from streamhosd import wire
from streamhosd.client import control
from streamhosd_services.server.config import Config, load_config
from tests.live import BASE, PULL, detected, messages, serving, wait_until

DOCS = Path(__file__).parents[2] / "docs"
PROTOCOL, OPERATION = (
    (DOCS / f"{page}.md").read_text("utf-8") for page in ("protocol", "operation")
)
SIGNAL = BASE.signal[:7500]
TYPES = {
    "integer": lambda value: type(value) is int,
    "number": lambda value: type(value) is float,
    "text": lambda value: type(value) is str,
    "boolean": lambda value: type(value) is bool,
    "map": lambda value: type(value) is dict,
    "array": lambda value: value.dtype.str == "<f4",
    "list of text": lambda value: all(type(each) is str for each in value),
    "list of integers": lambda value: all(type(each) is int for each in value),
    "list of maps": lambda value: all(type(each) is dict for each in value),
}


def table(heading, page=PROTOCOL):
    """The first two columns of the table under a heading."""
    section = page.split(f"# {heading}\n")[1].split("\n#")[0]
    rows = re.findall(r"^\| `?(.+?)`? \| ?(.*?) \|", section, re.MULTILINE)
    return dict(rows[1:])


def examples(language, page=PROTOCOL):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def assert_fits(body, documented):
    assert body.keys() == documented.keys()
    for key, kind in documented.items():
        plain = kind.removesuffix(" or nil")
        assert (body[key] is None and plain != kind) or TYPES[plain](body[key]), key


def test_every_published_key_is_documented_with_its_type():
    with serving(defaults={"clean": True}) as service:
        listener = service.listen(wire.PUBLISHED_KINDS)
        service.send(messages(SIGNAL.astype("f4")))
        listener.end_of(len(SIGNAL))
        reply = control("status", service.control)
    common = table("Every message")
    for kind in wire.PUBLISHED_KINDS:
        assert_fits(listener.bodies(kind)[-1], common | table(f"`{kind}`"))
    assert_fits(listener.bodies("model")[-1]["components"][0], table("A component of `model`"))
    heartbeat = listener.bodies("status", wire.SERVICE)[-1]
    assert_fits(heartbeat, common | table("`status` of the stream `_service`"))
    replied = {key for key, where in table("Control").items() if where.startswith("reply")}
    assert reply.keys() == replied - {"error"} | {"v"}


def test_the_keys_of_samples_are_documented_and_optional_as_said():
    documented = table("`samples`")
    assert {"stream", "seq", *documented} == set(wire.Samples._fields)
    full = {"rate": 250, "samples": SIGNAL, "t0": 0, "labels": [], "units": [], "end": False}
    for key, kind in documented.items():
        frames = wire.encode("samples", "ecg", 0, {k: v for k, v in full.items() if k != key})
        if kind.endswith("optional"):
            wire.decode_samples(frames)
        else:
            with pytest.raises(wire.ProtocolError):
                wire.decode_samples(frames)


def test_limits_states_verbs_and_configuration_keys_are_those_of_the_code():
    assert [int(limit) for limit in table("Limits").values()] == [
        wire.MAX_MESSAGE_BYTES,
        wire.MAX_CHANNELS,
        wire.MAX_RATE,
        wire.MAX_VALUES_PER_SECOND,
        wire.MAX_NAME_LENGTH,
    ]
    assert tuple(table("States", OPERATION)) == wire.STATES
    assert tuple(table("Control", OPERATION)) == wire.VERBS
    assert {*table("Configuration", OPERATION), "defaults", "streams"} == set(Config.model_fields)


def test_the_example_configuration_loads(tmp_path):
    (tmp_path / "service.toml").write_text(examples("toml", OPERATION)[0])
    config = load_config(tmp_path / "service.toml")
    assert config.options_for("bed-7").channels == ["II"]
    assert config.options_for("rig").each_channel


def python_subscriber(folder):
    return [sys.executable, "-c", examples("python")[0]]


def javascript_subscriber(folder):
    if not (npm := shutil.which("npm")):
        pytest.skip("needs Node.js and npm")
    flags = ["--prefix", folder, "--no-package-lock", "--no-audit", "--no-fund", "--prefer-offline"]
    subprocess.run([npm, "install", *flags, "zeromq", "@msgpack/msgpack"], check=True)
    (folder / "subscriber.mjs").write_text(examples("js")[0])
    return ["node", folder / "subscriber.mjs"]


@pytest.mark.parametrize("command", [python_subscriber, javascript_subscriber])
def test_a_subscriber_of_the_manual_prints_the_events(tmp_path, command):
    expected = detected(SIGNAL)
    with (
        serving() as service,
        subprocess.Popen(
            [*command(tmp_path), service.publish], stdout=subprocess.PIPE, text=True
        ) as example,
    ):
        try:
            wait_until(lambda: service.has_subscriber("event"))
            service.send(messages(SIGNAL))
            service.end()
            printed = [example.stdout.readline().split() for _ in expected]
        finally:
            example.kill()
    assert [(stream, int(sample)) for stream, sample, _ in printed] == [
        ("ecg", s) for s in expected
    ]


def test_the_client_s_example_prints_the_beats(capsys):
    with serving(inputs=[PULL]) as service:
        code = examples("python")[1].replace(wire.DEFAULT_ENDPOINT, service.publish)
        exec(code.replace("tcp://127.0.0.1:5557", service.inputs[0]), {})
    assert len(capsys.readouterr().out.split()) > 20
