"""The sets of cases, each with its rule of scoring, and read only once."""

from functools import cached_property

from benchmarks import datasets

GAUSSIAN = {
    "in band 0 dB": (0,),
    "in band -3 dB": (-3,),
    "in band 5 dB, out of band -15 dB": (5, -15),
}
SEEDS = 3
UNSCORED_FETUSES = {"a33", "a38", "a47", "a52", "a54", "a71", "a74"}
TROUBLE = (120, 160)
"""When the heart or a lead fails in the cases of `Sets.hard`, in seconds."""


class Sets:
    """`most` limits each set to its first few records."""

    def __init__(self, most=None):
        self.most = most

    def archives(self, folder, pattern="*", without=()):
        """Return pairs of a case and the other arrays of its archive."""
        paths = sorted(datasets.folder(folder).glob(f"{pattern}.npz"))
        if not paths:
            raise SystemExit(f"{folder}/{pattern}.npz is missing; see docs/benchmarks.md.")
        paths = [path for path in paths if path.stem not in without]
        return [datasets.archived(path) for path in paths[: self.most]]

    def cases(self, *arguments, **keywords):
        return [case for case, _ in self.archives(*arguments, **keywords)]

    @cached_property
    def mitdb(self):
        """Scored from the first sample."""
        names = datasets.names("mitdb")[: self.most]
        return [datasets.annotated("mitdb", name, start=0) for name in names]

    @cached_property
    def clean_nsr(self):
        return {case.name: case for case in datasets.clean_nsr()[: self.most]}

    @cached_property
    def after_learning(self):
        """The long ECGs, scored from 300 s; nsr from 60 s."""
        sets = {"mitdb": [case.between(300) for case in self.mitdb]}
        sets |= {f"nstdb {decibels} dB": datasets.nstdb(decibels) for decibels in (12, 6, 0, -6)}
        for name, levels in GAUSSIAN.items():
            sets[f"nsr, {name}"] = [
                datasets.with_gaussian_noise(case, *levels, seed=seed)
                for case in self.clean_nsr.values()
                for seed in range(SEEDS)
            ]
        return sets

    def strips(self):
        return [case.between(0.5, 9.5)._replace(tolerance=0.075) for case in self.cases("strips")]

    def twelve_lead(self):
        """Only a span of each record is labelled."""
        return [c.between(*rest["span"] / c.rate) for c, rest in self.archives("twelve-lead")]

    def fetal_2013(self):
        cases = self.cases("fetal-2013", without=UNSCORED_FETUSES)
        return [case.between(2, 58)._replace(tolerance=0.05) for case in cases]

    def hard(self, kind):
        return [case.between(100) for case in self.cases("hard", f"{kind}-*")]


def on_leads(cases, count):
    return [case.leads(count) for case in cases]
