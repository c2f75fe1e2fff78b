"""Each name that the released manual offers is still there."""

import inspect
import re
from importlib import import_module

import numpy as np
import pytest

from streamhosd import Detector, Event, Settings, align, client, decompose, simulate, wire
from streamhosd_services.cli import COMMANDS
from streamhosd_services.server.config import Config, load_config
from tests.live import BASE, messages, serving
from tests.released.pages import MANUAL, PAGES, blocks, names, section

OTHER_PROGRAMS_FLAGS = {"--build", "--detach", "--from-file", "--now"}
OTHER_PROGRAMS_FLAGS |= {"--dashboard-address", "--no-dashboard", "--nworkers"}
FLAGS_IN_PROSE = {
    "serve": "--config --check --channels --each-channel --lsl-local --insecure --max-streams",
    "detect": "--channels --each-channel --rate --decimal --stream --format --threads",
    "play": "--lsl-local --name --loop --linger --key --server-key --allow",
    "streams": "--lsl-local",
    "control": "--stream --to --json --key --server-key",
    "dashboard": "--from --port --key --server-key --host --insecure",
    "demo": "--duration --speed --no-browser --channels --rate",
}


def flags_of(command):
    assert command in COMMANDS
    parameters = import_module(f"streamhosd_services.cli.{command}").command.params
    return {flag for each in parameters for flag in (*each.opts, *each.secondary_opts)}


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))


def as_flags(keys):
    return {f"--{key.replace('_', '-')}" for key in keys}


def test_imports():
    text = "".join(example for page in PAGES for example in blocks(page, "(?:python|sh)"))
    imports = re.findall(r"^from (streamhosd\S*) import (.*)", text, re.MULTILINE)
    assert len({module for module, _ in imports}) == 5
    for module, members in imports:
        exec(f"from {module} import {members}", {})


def test_flags():
    offered = flags_in("".join(PAGES.values())) - OTHER_PROGRAMS_FLAGS
    assert offered <= set().union(*map(flags_of, COMMANDS))
    for command, flags in FLAGS_IN_PROSE.items():
        assert set(flags.split()) <= flags_of(command), command
    for command in ("serve", "detect", "demo"):
        assert as_flags(names("settings", "Settings")) <= flags_of(command), command
    assert as_flags(names("operation", "Configuration")) - {"--inputs"} <= flags_of("serve")


def test_settings_presets_and_configuration_keys():
    assert set(names("settings", "Settings")) <= Settings.model_fields.keys()
    for preset in names("settings", "Presets"):
        assert Detector(30_000, preset=preset).settings.preset == preset
    live = re.findall(r"^\| `(\w+)`.*\*Live\.\*", PAGES["settings"], re.MULTILINE)
    values = {"threshold": 5.0, "thresholding": "soft", "gate": False, "noise_memory": 2.0}
    detector, changes = Detector(250), dict.fromkeys(live, 0.5) | values
    detector.tune(**changes)
    assert changes.items() <= detector.settings.model_dump().items()
    assert set(names("operation", "Configuration")) <= Config.model_fields.keys()
    for name in names("deployment", "Example configurations"):
        assert load_config(MANUAL / "deploy" / "configs" / name).inputs


def test_members_of_the_library():
    detector, signal = Detector(250), simulate.ecg(20).signal
    for name in names("python-api", "`Detector`"):
        assert hasattr(detector, name.removeprefix("Detector.").split("(")[0]), name
    assert list(Event._fields) == names("python-api", "`Event`")
    output = detector.process(signal)
    for name in names("python-api", "`Output`"):
        assert hasattr(output, name), name
    for name in names("protocol", "A component of `model`"):
        assert hasattr(detector.model()[0], name), name
    shares = []
    result = decompose(signal, rate=250, progress=shares.append)
    assert shares
    for name in names("python-api", "`decompose`"):
        assert hasattr(result.components[0] if "." in name else result, name.split(".")[-1]), name
    records = np.array([np.roll(signal[:250], delay) for delay in range(5)])
    aligned = align(records, order=3, normalization="magnitude", spectra="auto", band=(0, 0.2))
    assert all(hasattr(aligned, name) for name in ("delays", "signs", "aligned", "waveform"))


def test_arguments_of_the_client():
    for call in names("protocol", "The Python client"):
        name, arguments = call.removesuffix(")").split("(")
        parameters = inspect.signature(eval(name, vars(client))).parameters
        in_order = [each for each in arguments.split(", ") if "=" not in each]
        assert list(parameters)[: len(in_order)] == in_order
        assert set(re.findall(r"\w+", arguments)) <= parameters.keys()
        assert name == "Keys.load" or "keys" in parameters
    assert "bind" in inspect.signature(client.Producer).parameters


@pytest.mark.parametrize(("heading", "known"), [("States", wire.STATES), ("Control", wire.VERBS)])
def test_states_and_verbs(heading, known):
    assert set(names("operation", heading)) - {"state"} <= set(known)


def test_topics_and_their_keys():
    kinds, signal = ("event", "signal", "model", "status"), BASE.signal[:7500]
    with serving() as service:
        listener = service.listen(kinds)
        service.send(messages(signal))
        listener.end_of(len(signal))
        reply = client.control("status", service.control)
    common = names("protocol", "Every message")
    for kind in kinds:
        body = listener.bodies(kind)[-1]
        assert {*common, *names("protocol", f"`{kind}`")} <= body.keys()
        assert body["v"] == 1
    component = listener.bodies("model")[-1]["components"][0]
    assert set(names("protocol", "A component of `model`")) <= component.keys()
    heartbeat = listener.bodies("status", "_service")[-1]
    assert set(names("protocol", "`status` of the stream `_service`")) <= heartbeat.keys()
    replied = re.findall(r"`(\w+)` \| reply(?:, if `ok`)? \|", section("protocol", "Control"))
    assert {"ok", "service", "streams"} == set(replied) <= reply.keys()
    assert set(names("protocol", "`samples`")) <= set(wire.Samples._fields)
