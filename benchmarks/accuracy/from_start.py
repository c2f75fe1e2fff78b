"""Heartbeats, scored from the first sample."""

from benchmarks.accuracy.figures import errors, f1, false_and_missed, starred, summary
from benchmarks.accuracy.runs import PEERS, decomposed, prompt, settled
from benchmarks.accuracy.sets import on_leads
from benchmarks.tables import print_table

LONGEST_DECOMPOSED = 30
"""Seconds."""


def from_start(sets):
    twelve, holter = sets.twelve_lead(), sets.cases("holter-af")
    named = {
        "mitdb, first 30 s": [case.leads(1).first(30) for case in sets.mitdb],
        "strips": sets.strips(),
        "twelve-lead, lead ii": [case.channel(1) for case in twelve],
        "twelve-lead, all 12": twelve,
        "mitdb, one lead": on_leads(sets.mitdb, 1),
        "mitdb, two leads": sets.mitdb,
        "holter-af, one lead": on_leads(holter, 1),
        "holter-af, two leads": holter,
    }
    header = ["F1 from the first sample", "Settled", "Prompt", "`decompose`", *PEERS]
    print_table("From the first sample", header, map(_row, named, named.values()))


def _row(name, cases):
    is_short = all(case.duration <= LONGEST_DECOMPOSED for case in cases)
    has_one_lead = cases[0].signal.shape[1] == 1
    return [
        name,
        f1(settled, cases),
        f1(prompt, cases),
        f1(lambda case: decomposed(case).sample, cases) if is_short else "",
        *(f1(find, cases) if has_one_lead else "" for find in PEERS.values()),
    ]


def worst_records(sets):
    scores = {
        case.name: [
            case.score(found)
            for found in (settled(case.leads(1)), settled(case), PEERS["XQRS"](case))
        ]
        for case in sets.mitdb
    }
    rows = [
        [starred(case, sets.mitdb), *map(false_and_missed, scores[case.name])]
        for case in sets.mitdb
        if max(map(errors, scores[case.name])) > 10
    ]
    header = ["False / missed, settled", "One lead", "Two leads", "XQRS"]
    print_table("Records of mitdb with over ten errors", header, rows)

    def most_added(column, other):
        def added(case):
            return errors(scores[case.name][column]) - errors(scores[case.name][other])

        return summary(max, added, sets.mitdb)

    rows = [["One lead over XQRS", most_added(0, 2)], ["Two leads over one", most_added(1, 0)]]
    print_table("The worst record", ["Settled", "Most errors added in a record"], rows)
