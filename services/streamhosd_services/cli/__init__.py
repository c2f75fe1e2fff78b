"""The `streamhosd` command.

Each subcommand is the object `command` in the module of its name. Those modules import numpy and
all that is built on it inside their functions, so that `--help` answers at once.
"""

import io
import logging
import sys
from collections.abc import Sequence
from difflib import get_close_matches
from importlib import import_module

import click

from streamhosd_services.cli.errors import exit_status
from streamhosd_services.cli.logs import log_to_stderr
from streamhosd_services.cli.windows import expand

COMMANDS = {
    "demo": "Watch the detector learn, on a simulated signal or on a recording.",
    "info": "Show how a recording is read: its rate, channels and gaps.",
    "detect": "Run the live detector over recordings.",
    "decompose": "Split a whole recording into its recurring waveforms.",
    "clean": "Write a recording without the waveforms that recur in it.",
    "serve": "Detect on live streams and publish the results.",
    "play": "Replay a recording as a live LSL or ZeroMQ stream.",
    "streams": "List the LSL streams in reach.",
    "watch": "Print what a service publishes.",
    "dashboard": "Show what a service publishes in a web page.",
    "control": "Query or steer a running service.",
    "keys": "Make the keys that secure the ZeroMQ sockets.",
}


class _LazyGroup(click.Group):
    """Imports a command's module only when that command is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            close = get_close_matches(cmd_name, COMMANDS, n=1)
            if close and not ctx.resilient_parsing:
                ctx.fail(f"No such command {cmd_name!r}. Did you mean {close[0]!r}?")
            return None
        command: click.Command = import_module(f"{__name__}.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="streamhosd", message="%(package)s %(version)s")
@click.option("-v", "--verbose", is_flag=True, help="Log details, and the origin of an error.")
@click.option("-q", "--quiet", is_flag=True, help="Log only warnings and errors.")
def _streamhosd(verbose: bool, quiet: bool) -> None:
    """Learn the waveform that recurs in a signal, and report each occurrence."""
    log_to_stderr(logging.DEBUG if verbose else logging.WARNING if quiet else logging.INFO)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default that of this process, and return its exit status."""
    if arguments is None:
        arguments = list(expand(sys.argv[1:])) if sys.platform == "win32" else sys.argv[1:]
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
            # A pipe on Windows has a code page, which lacks most letters of a stream's name.
            sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _streamhosd.make_context("streamhosd", list(arguments)) as context:
            _streamhosd.invoke(context)
        sys.stdout.flush()
    except (Exception, KeyboardInterrupt) as error:
        return exit_status(error)
    return 0
