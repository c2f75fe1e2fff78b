"""Markdown tables on standard output."""

from itertools import chain


def print_table(title, header, rows):
    """Print each row as soon as it is there. Floats get three decimals."""
    print(f"\n### {title}\n")
    for row in chain([header, ["---"] * len(header)], rows):
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
