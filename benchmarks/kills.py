"""SIGKILL at random moments, while the service logs events and writes checkpoints without pause."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.tables import print_table
from tests.kills import kill_repeatedly


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    kills = parser.parse_args().kills
    with tempfile.TemporaryDirectory() as folder:
        aftermath = kill_repeatedly(Path(folder), kills)
    rows = [[name.replace("_", " ").capitalize(), count] for name, count in vars(aftermath).items()]
    print_table(f"{kills} kills", ["What", "Count"], rows)
    if aftermath.unreadable_checkpoints or aftermath.unlogged_events:
        raise SystemExit("a kill did harm")


if __name__ == "__main__":
    main()
