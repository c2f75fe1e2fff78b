"""Print the tables of accuracy in docs/benchmarks.md."""

import argparse
from functools import partial

from benchmarks.accuracy import (
    after_learning,
    confidence,
    delay,
    episodes,
    fidelity,
    from_start,
    other_signals,
    silence,
    trouble,
)
from benchmarks.accuracy.sets import Sets

PARTS = (
    from_start.from_start,
    from_start.worst_records,
    after_learning.comparison,
    after_learning.records,
    after_learning.additions,
    fidelity.classes,
    fidelity.intervals,
    fidelity.reconstruction,
    confidence.confidence,
    delay.delay,
    delay.first_event,
    silence.silence,
    trouble.heart_and_leads,
    trouble.other_sources,
    trouble.new_shapes,
    episodes.standstill,
    episodes.failing_leads,
    episodes.asystole,
    episodes.needless,
    episodes.wrist,
    other_signals.blinks_and_fetuses,
    other_signals.other_signals,
)


def main():
    named = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"{', '.join(named)}; all by default")
    parser.add_argument("--records", type=int, help="for a quick look: this many of each set")
    parser.add_argument("--picture", help="draw the comparison into this file")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(named):
        parser.error(f"no part is called {unknown.pop()}")
    if arguments.records is not None and arguments.records < 2:
        parser.error("--records must be at least 2, so that one is held out")
    named["comparison"] = partial(after_learning.comparison, picture=arguments.picture)
    sets = Sets(arguments.records)
    for name in arguments.parts or named:
        named[name](sets)


if __name__ == "__main__":
    main()
