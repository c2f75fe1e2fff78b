"""CURVE keys, kept in ZeroMQ's certificate files."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import zmq
from zmq.auth.certs import load_certificate
from zmq.utils import z85

StrPath = str | os.PathLike[str]


@dataclass(frozen=True)
class Keys:
    """Who we are, whom we connect to, and whom we let in."""

    public: bytes
    secret: bytes = field(repr=False)
    server: bytes | None = None
    """The public key of the peer behind the sockets that connect."""
    allowed: frozenset[bytes] = frozenset()
    """The public keys that the sockets that bind admit."""

    @classmethod
    def load(
        cls, key: StrPath, server_key: StrPath | None = None, allow: Iterable[StrPath] = ()
    ) -> Self:
        """Read our `.key_secret` file, the server's `.key`, and `.key` files or their folders."""
        public, secret = _read(Path(key))
        if secret is None:
            raise ValueError(f"{key} holds no secret key: give the .key_secret file")
        server = None if server_key is None else _read(Path(server_key))[0]
        allowed = frozenset(_read(file)[0] for path in allow for file in _public_files(Path(path)))
        return cls(public, secret, server, allowed)


def optional_keys(
    key: StrPath | None, server_key: StrPath | None = None, allow: Iterable[StrPath] = ()
) -> Keys | None:
    """Like `Keys.load`, but None if no file is named. Half a set-up is an error."""
    if key is not None:
        return Keys.load(key, server_key, allow)
    if server_key is not None or list(allow):
        raise ValueError("--server-key and --allow need --key too; `streamhosd keys` makes one")
    return None


def create_keys(stem: StrPath) -> tuple[Path, Path]:
    """Write a new pair to `stem`.key and `stem`.key_secret, and return those two paths."""
    public_file, secret_file = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    for path in (public_file, secret_file):
        if path.exists():
            raise ValueError(f"{path} exists already, and a key is never overwritten")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'metadata\ncurve\n    public-key = "{public}"\n'
    public_file.parent.mkdir(parents=True, exist_ok=True)
    # pyzmq's own writer would leave the secret readable by everyone.
    secret_file.touch(mode=0o600, exist_ok=False)
    secret_file.write_text(f'{text}    secret-key = "{secret}"\n')
    public_file.write_text(text)
    return public_file, secret_file


def _public_files(path: Path) -> list[Path]:
    files = sorted(path.glob("*.key")) if path.is_dir() else [path]
    if not files:
        raise ValueError(f"the folder {path} holds no .key file")
    return files


def _read(path: Path) -> tuple[bytes, bytes | None]:
    if not path.is_file():
        raise ValueError(f"there is no key file {path}")
    try:
        public, secret = load_certificate(path)
    except (ValueError, IndexError):
        public, secret = b"", None
    if not all(
        len(key) == 40 and set(key) <= set(z85.Z85CHARS) for key in (public, secret or public)
    ):
        raise ValueError(f"{path} is not a key file; `streamhosd keys` makes one")
    return public, secret
