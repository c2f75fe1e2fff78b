"""All that can be checked without systemd, Docker or a cluster running."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from streamhosd_services.cli import main
from streamhosd_services.server.config import load_config
from tests.deploy.programs import DEPLOY, ROOT, needs

CONFIGS = sorted((DEPLOY / "configs").glob("*.toml"))
DOCKERFILE = (DEPLOY / "docker/Dockerfile").read_text()
COMPOSE = yaml.safe_load((DEPLOY / "docker/compose.yaml").read_text())
KUSTOMIZATION = yaml.safe_load((DEPLOY / "kubernetes/kustomization.yaml").read_text())
MANIFESTS = [
    manifest
    for name in KUSTOMIZATION["resources"]
    for manifest in yaml.safe_load_all((DEPLOY / "kubernetes" / name).read_text())
]
UNITS = ["streamhosd@hub.service", "streamhosd-dashboard.service"]


def parsed(words):
    """The parameters that the real parser makes of a command line."""
    command = import_module(f"streamhosd_services.cli.{words[0]}").command
    return command.make_context(words[0], list(words[1:])).params


def checked(words, capsys):
    """The configuration that `serve` would run with."""
    assert main([*words, "--check"]) == 0, capsys.readouterr().err
    return json.loads(capsys.readouterr().out)


def start_line(unit):
    text = (DEPLOY / "systemd" / unit).read_text()
    return shlex.split(re.search("^ExecStart=(.*)", text, re.MULTILINE)[1])[1:]


def instruction(name):
    """The JSON list of the Dockerfile's last instruction of that name."""
    return json.loads(re.findall(rf"^{name} [^[]*(\[.*\])$", DOCKERFILE, re.MULTILINE)[-1])


def workload(kind):
    (manifest,) = (each for each in MANIFESTS if each["kind"] == kind)
    return manifest["spec"], manifest["spec"]["template"]["spec"]["containers"][0]


@pytest.fixture
def units(tmp_path):
    """The units, pointed at a program that exists here."""
    folder = shutil.copytree(DEPLOY / "systemd", tmp_path / "units")
    for unit in folder.glob("*.service"):
        unit.write_text(unit.read_text().replace("/opt/streamhosd/bin/streamhosd", sys.executable))
    return folder


@pytest.mark.parametrize("config", CONFIGS, ids=lambda path: path.stem)
def test_the_template_unit_starts_each_config(config, capsys):
    line = shlex.join(start_line("streamhosd@.service"))
    line = line.replace("/etc/streamhosd/%i.toml", shlex.quote(str(config)))
    line = line.replace("%i", config.stem).replace("%S", "/var/lib")
    assert checked(shlex.split(line), capsys)["state"] == f"/var/lib/streamhosd/{config.stem}"
    assert not load_config(config).insecure


def test_the_dashboard_unit_stays_on_loopback():
    assert parsed(start_line("streamhosd-dashboard.service"))["host"] == "127.0.0.1"


@needs("systemd-analyze")
@pytest.mark.parametrize("unit", UNITS)
def test_systemd_accepts_the_unit(units, unit):
    run = subprocess.run(
        ["systemd-analyze", "verify", units / unit], capture_output=True, text=True
    )
    # An unknown key is only a warning.
    assert (run.returncode, re.findall(".*streamhosd.*", run.stderr)) == (0, [])


@needs("systemd-analyze")
@pytest.mark.parametrize("unit", UNITS)
def test_systemd_rates_the_exposure_at_most_2_of_10(units, unit):
    command = ["systemd-analyze", "security", "--offline=true", "--threshold=20", units / unit]
    subprocess.run(command, check=True)


def test_the_hub_reads_its_key_where_systemd_puts_it():
    drop_in = (DEPLOY / "systemd/streamhosd@hub.service.d/key.conf").read_text()
    name = re.search("LoadCredential=(.*?):", drop_in)[1]
    key = load_config(DEPLOY / "configs/hub.toml").key
    assert key == Path("/run/credentials/streamhosd@hub.service", name)


def test_the_image_copies_what_exists_and_its_warm_up_runs():
    copies = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    admitted = (DEPLOY / "docker/Dockerfile.dockerignore").read_text().splitlines()
    for name in " ".join(copies).split():
        assert (ROOT / name).exists()
        assert f"!{name}" in admitted
    subprocess.run([sys.executable, *instruction("RUN")[1:]], check=True)


def test_the_health_check_and_prometheus_find_the_images_metrics(capsys):
    config = str(DEPLOY / "configs/lsl-rig.toml")
    words = [config if word.endswith(".toml") else word for word in instruction("CMD")]
    host, port = checked(words, capsys)["metrics"]
    assert f"http://{host}:{port}/health" in instruction("HEALTHCHECK")[-1]
    prometheus = yaml.safe_load((DEPLOY / "docker/prometheus.yml").read_text())
    assert prometheus["scrape_configs"][0]["static_configs"][0]["targets"] == [f"{host}:{port}"]


def test_the_compose_file_fits_its_schema():
    schema = ["--builtin-schema", "vendor.compose-spec"]
    command = [sys.executable, "-m", "check_jsonschema", *schema, DEPLOY / "docker/compose.yaml"]
    subprocess.run(command, check=True)


def test_the_composed_dashboard_reads_the_service_and_is_checked_on_its_port():
    dashboard = COMPOSE["services"]["dashboard"]
    flags = parsed(dashboard["command"])
    assert flags["endpoints"] == (load_config(DEPLOY / "configs/lsl-rig.toml").publish,)
    assert f"http://{flags['host']}:{flags['port']}/" in dashboard["healthcheck"]["test"][-1]


@pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda manifest: manifest["kind"])
def test_a_manifest_fits_its_schema(manifest):
    assert kubernetes_validate.validate(manifest, "1.33", strict=True) == "1.33"


def test_a_full_volume_neither_restarts_a_replica_nor_hides_it_from_subscribers():
    _, container = workload("StatefulSet")
    routes = [
        container[f"{kind}Probe"]["httpGet"]["path"]
        for kind in ("startup", "liveness", "readiness")
    ]
    assert routes == ["/live", "/live", "/ready"]
    (service,) = (each for each in MANIFESTS if each["kind"] == "Service")
    assert service["spec"]["publishNotReadyAddresses"]


def test_each_replica_has_its_own_inputs_and_the_dashboard_reads_them_all(capsys):
    spec, container = workload("StatefulSet")
    pods = [f"streamhosd-{index}" for index in range(spec["replicas"])]
    assert KUSTOMIZATION["configMapGenerator"][0]["files"] == [f"{pod}.toml" for pod in pods]
    inputs = []
    for pod in pods:
        file = str(DEPLOY / f"kubernetes/{pod}.toml")
        words = [w.replace("/etc/streamhosd/config/$(POD).toml", file) for w in container["args"]]
        inputs += checked(words, capsys)["inputs"]
    assert len(set(inputs)) == len(inputs)
    endpoints = parsed(workload("Deployment")[1]["args"])["endpoints"]
    assert endpoints == tuple(f"tcp://{pod}.{spec['serviceName']}:5556" for pod in pods)
