"""`streamhosd dashboard`."""

import logging
from pathlib import Path

import click

from streamhosd_services.cli.key_flags import key_flags, load_keys

log = logging.getLogger(__name__)


@click.command()
@click.option(
    "--from",
    "endpoints",
    metavar="ENDPOINT",
    multiple=True,
    help="Where a service publishes. Repeatable.  [default: tcp://127.0.0.1:5556]",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    default=5580,
    help="The page's port; 0 takes a free one.  [default: 5580]",
)
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--insecure", is_flag=True, help="Listen beyond loopback. The page has no login.")
@key_flags()
def command(
    endpoints: tuple[str, ...],
    port: int,
    host: str,
    insecure: bool,
    key: Path | None,
    server_key: Path | None,
) -> None:
    """Show what a service publishes on a web page."""
    from streamhosd.wire import DEFAULT_ENDPOINT
    from streamhosd_services.cli.signals import stop_on_signal
    from streamhosd_services.dashboard.server import Dashboard

    endpoints = endpoints or (DEFAULT_ENDPOINT,)
    keys = load_keys(key, server_key)
    with (
        Dashboard(endpoints, host, port, keys=keys, insecure=insecure) as dashboard,
        stop_on_signal(dashboard.stop),
    ):
        log.info("showing %s at %s", ", ".join(endpoints), dashboard.address)
        dashboard.run()
