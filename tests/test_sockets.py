import stat

import pytest
import zmq

from streamhosd import sockets
from streamhosd.keys import Keys, create_keys, optional_keys
from streamhosd.sockets import Sockets, bound_endpoint, is_loopback, split_endpoint
from tests.live import ANY_PORT


def test_only_this_machine_s_own_addresses_are_loopback():
    assert all(map(is_loopback, ["127.0.0.1", "127.8.8.8", "[::1]", "localhost"]))
    assert not any(map(is_loopback, ["*", "0.0.0.0", "[::]", "eth0", "127.0.0.1.example", ""]))


def test_listening_beyond_loopback_needs_keys_or_consent(monkeypatch, tmp_path):
    monkeypatch.setattr(sockets, "is_loopback", lambda host: False)
    with Sockets() as plain, pytest.raises(ValueError, match="--insecure"):
        plain.bind(zmq.PULL, ANY_PORT)
    with Sockets(insecure=True) as insecure:
        assert not insecure.bind(zmq.PULL, ANY_PORT).curve_server
    public, secret = create_keys(tmp_path / "own")
    with Sockets(Keys.load(secret, allow=[public])) as secured:
        assert secured.bind(zmq.PULL, ANY_PORT).curve_server


@pytest.mark.parametrize("scheme", ["tcp", "ipc"])
def test_an_address_in_use_is_named(scheme, tmp_path):
    with Sockets() as first, Sockets() as second:
        taken = bound_endpoint(
            first.bind(zmq.PUB, ANY_PORT if scheme == "tcp" else f"ipc://{tmp_path}/s")
        )
        with pytest.raises(ValueError, match=f"{taken}: Address already in use"):
            second.bind(zmq.PUB, taken)


@pytest.mark.parametrize("text", ["5556", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "udp://a:1"])
def test_what_is_no_endpoint_gets_an_example(text):
    with pytest.raises(ValueError, match="such as tcp://"):
        split_endpoint(text)


def test_a_secret_key_is_private_and_never_overwritten(tmp_path):
    public, secret = create_keys(tmp_path / "new" / "own")
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert Keys.load(secret).secret not in public.read_bytes()
    assert "secret" not in repr(Keys.load(secret)).replace(str(tmp_path), "")
    with pytest.raises(ValueError, match="exists already"):
        create_keys(tmp_path / "new" / "own")


def test_half_a_set_up_of_keys_never_falls_back_to_plain_text(tmp_path):
    public, secret = create_keys(tmp_path / "own")
    with pytest.raises(ValueError, match="need --key"):
        optional_keys(None, allow=[public])
    with pytest.raises(ValueError, match="no secret key"):
        Keys.load(public)
    with Sockets(Keys.load(secret)) as lonely:
        with pytest.raises(ValueError, match="--allow"):
            lonely.bind(zmq.PULL, ANY_PORT)
        with pytest.raises(ValueError, match="--server-key"):
            lonely.connect(zmq.PUSH, f"ipc://{tmp_path}/s")


@pytest.mark.parametrize("text", [b"", b"\xff\xfe", b'curve\n  public-key = "short"\n'])
def test_a_damaged_key_file_is_named(tmp_path, text):
    (tmp_path / "bad.key_secret").write_bytes(text)
    with pytest.raises(ValueError, match=r"bad\.key_secret is not a key file"):
        Keys.load(tmp_path / "bad.key_secret")
