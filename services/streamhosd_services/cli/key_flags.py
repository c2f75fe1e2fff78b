"""The flags with which every command secures its ZeroMQ sockets."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

if TYPE_CHECKING:
    from streamhosd.keys import Keys

Function = TypeVar("Function", bound=Callable[..., Any])

_PATH = click.Path(path_type=Path)
_KEY = click.option("--key", type=_PATH, metavar="FILE", help="Our own .key_secret file.")
_SERVER_KEY = click.option(
    "--server-key", type=_PATH, metavar="FILE", help="The .key file of the peer that we connect to."
)
_ALLOW = click.option(
    "--allow",
    type=_PATH,
    multiple=True,
    help="The .key file of a peer that may connect, or a folder of them. Repeatable.",
)
_INSECURE = click.option(
    "--insecure", is_flag=True, help="Listen beyond loopback even where no key protects it."
)


def key_flags(*, binds: bool = False, connects: bool = True) -> Callable[[Function], Function]:
    """Add `key`; `server_key` if the command connects; `allow` and `insecure` if it binds."""

    def decorate(function: Function) -> Function:
        for option in [_INSECURE, _ALLOW] * binds + [_SERVER_KEY] * connects + [_KEY]:
            function = option(function)
        return function

    return decorate


def load_keys(
    key: Path | None, server_key: Path | None = None, allow: Iterable[Path] = ()
) -> "Keys | None":
    """Return the keys that the flags name, or None if they name none."""
    from streamhosd.keys import optional_keys

    return optional_keys(key, server_key, allow)
