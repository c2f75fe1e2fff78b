"""Plain tables for standard output, whose cells may hold anything that a peer sent."""

from collections.abc import Iterable, Sequence

import click

from streamhosd_services.cli.logs import printable


def echo_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    cells = [[printable(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
