"""The manual's commands, against a real control plane. It has no node, so no pod starts."""

import json
import re
import secrets
import shlex
import subprocess
from contextlib import ExitStack, chdir

import pytest

from streamhosd_services.cli import main
from tests.deploy.programs import DEPLOY, ROOT, free_ports, needs, running
from tests.live import wait_until

pytestmark = needs("etcd", "kube-apiserver", "kube-controller-manager", "kubectl", "openssl")


@pytest.fixture(scope="module")
def kubectl(tmp_path_factory):
    """Talks to a new cluster, whose namespace admits only pods that are `restricted`."""
    folder = tmp_path_factory.mktemp("cluster")
    store, peer, port = free_ports(3)
    token, key, config = secrets.token_hex(), folder / "accounts.key", folder / "kubeconfig"
    (folder / "tokens").write_text(f"{token},admin,admin,system:masters\n")
    subprocess.run(["openssl", "genrsa", "-out", key], check=True)
    server = {
        "server": f"https://127.0.0.1:{port}",
        "certificate-authority": str(folder / "apiserver.crt"),
    }
    access = {
        "clusters": [{"name": "test", "cluster": server}],
        "users": [{"name": "test", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "current-context": "test",
    }
    config.write_text(json.dumps({"apiVersion": "v1", "kind": "Config", **access}))
    etcd = {
        "data-dir": folder / "etcd",
        "listen-client-urls": f"http://127.0.0.1:{store}",
        "advertise-client-urls": f"http://127.0.0.1:{store}",
        "listen-peer-urls": f"http://127.0.0.1:{peer}",
    }
    api_server = {
        "etcd-servers": f"http://127.0.0.1:{store}",
        "bind-address": "127.0.0.1",
        "advertise-address": "127.0.0.1",
        "endpoint-reconciler-type": "none",  # It would refuse an address on loopback.
        "secure-port": port,
        "cert-dir": folder,
        "token-auth-file": folder / "tokens",
        "authorization-mode": "RBAC",
        "service-account-issuer": "test",
        "service-account-key-file": key,
        "service-account-signing-key-file": key,
    }
    controllers = {
        "kubeconfig": config,
        "controllers": "serviceaccount,statefulset,deployment,replicaset",
        "leader-elect": "false",
        "secure-port": 0,
    }

    def kubectl(*words, check=True):
        flags = ["--kubeconfig", config, "--cache-dir", folder / "cache", "--warnings-as-errors"]
        done = subprocess.run(["kubectl", *flags, *words], capture_output=True, text=True)
        assert not (check and done.returncode), done.stderr
        return done.stdout

    with ExitStack() as stack:
        stack.enter_context(running("etcd", etcd))
        stack.enter_context(running("kube-apiserver", api_server))
        wait_until(lambda: kubectl("get", "--raw", "/readyz", check=False) == "ok", 300)
        wait_until(lambda: kubectl("get", "namespace", "default", check=False))
        stack.enter_context(running("kube-controller-manager", controllers))
        kubectl("label", "namespace", "default", "pod-security.kubernetes.io/enforce=restricted")
        yield kubectl


def listed(kubectl, *words):
    return json.loads(kubectl("get", *words, "--output", "json"))["items"]


@pytest.fixture(scope="module")
def pods(kubectl, tmp_path_factory):
    """What the controllers make of the commands in the manual."""
    manual = (ROOT / "docs/deployment.md").read_text("utf-8").partition("## Kubernetes")[2]
    with chdir(tmp_path_factory.mktemp("clone")):
        for line in re.search(r"```sh\n(.*?)```", manual, re.DOTALL)[1].splitlines():
            program, *words = shlex.split(line.replace(" deploy/", f" {shlex.quote(str(DEPLOY))}/"))
            if program == "streamhosd":
                assert main(words) == 0
            elif words[0] != "port-forward":
                kubectl(*words)
    wait_until(lambda: len(listed(kubectl, "pods")) == 3, 300)
    return listed(kubectl, "pods")


def test_the_pods_are_admitted_and_the_service_and_policy_select_the_replicas(kubectl, pods):
    service, policy = listed(kubectl, "service,networkpolicy", "streamhosd")
    for labels in (service["spec"]["selector"], policy["spec"]["podSelector"]["matchLabels"]):
        chosen = [pod for pod in pods if labels.items() <= pod["metadata"]["labels"].items()]
        assert [pod["metadata"]["name"] for pod in chosen] == ["streamhosd-0", "streamhosd-1"]


def test_each_file_that_a_pod_is_told_to_read_is_on_one_of_its_volumes(kubectl, pods):
    stored = listed(kubectl, "secrets,configmaps,persistentvolumeclaims")
    files_in = {(each["kind"], each["metadata"]["name"]): each.get("data", {}) for each in stored}

    def files_of(volume):
        if "secret" in volume:
            return files_in["Secret", volume["secret"]["secretName"]]
        if "configMap" in volume:
            return files_in["ConfigMap", volume["configMap"]["name"]]
        return files_in["PersistentVolumeClaim", volume["persistentVolumeClaim"]["claimName"]]

    for pod in pods:
        (container,) = pod["spec"]["containers"]
        volumes = {volume["name"]: files_of(volume) for volume in pod["spec"]["volumes"]}
        present = {
            f"{mount['mountPath']}/{name}".removesuffix("/")
            for mount in container["volumeMounts"]
            for name in ["", *volumes[mount["name"]]]
        }
        line = " ".join(container["args"]).replace("$(POD)", pod["metadata"]["name"])
        wanted = set(re.findall(r"=(/etc/\S+)", line))
        assert wanted
        assert wanted <= present


def test_applying_again_changes_nothing(kubectl, pods):
    assert kubectl("diff", "--kustomize", DEPLOY / "kubernetes") == ""
