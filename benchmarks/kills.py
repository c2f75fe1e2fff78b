"""SIGKILL at random moments: of the whole service, and of one of two workers. Both clean."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.tables import print_table
from tests.kills import kill_a_worker_repeatedly, kill_repeatedly


def _service(folder, kills):
    found = kill_repeatedly(folder, kills)
    return found, found.unreadable_checkpoints or found.unlogged_events


def _worker(folder, kills):
    found = kill_a_worker_repeatedly(folder, kills)
    return found, not found.is_harmless(kills)


PARTS = {"service": _service, "worker": _worker}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--part", action="append", choices=PARTS, help="default: both")
    arguments = parser.parse_args()
    harmed = []
    for part in arguments.part or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            found, did_harm = PARTS[part](Path(folder), arguments.kills)
        rows = [[name.replace("_", " ").capitalize(), count] for name, count in vars(found).items()]
        print_table(f"{arguments.kills} kills of the {part}", ["What", "Count"], rows)
        harmed += [part] * bool(did_harm)
    if harmed:
        raise SystemExit(f"a kill of the {' and the '.join(harmed)} did harm")


if __name__ == "__main__":
    main()
