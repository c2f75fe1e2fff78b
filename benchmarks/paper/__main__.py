"""Print the paper's comparisons as tables, and draw them."""

from pathlib import Path

import click

from benchmarks.paper import beat_classes, deconvolution, delays, detection

FIGURES = {"2": delays, "4": detection, "5": beat_classes, "6": deconvolution}


@click.command(help=__doc__)
@click.argument("figures", nargs=-1, type=click.Choice(list(FIGURES)))
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="build/paper",
    show_default=True,
    help="Folder for the pictures.",
)
@click.option("--quick", is_flag=True, help="Fewer records and noise realizations.")
def main(figures, out, quick):
    out.mkdir(parents=True, exist_ok=True)
    for number in figures or FIGURES:
        FIGURES[number].run(quick).savefig(out / f"paper-fig{number}.png")


if __name__ == "__main__":
    main()
