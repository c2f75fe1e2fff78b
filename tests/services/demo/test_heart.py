import numpy as np

from streamhosd.simulate import Simulation
from streamhosd_services.dashboard.history import EventHistory
from streamhosd_services.demo.heart import verdict


def test_the_verdict_counts_learning_misses_false_alarms_and_classes():
    beats = np.arange(100, 900, 100)
    heart = Simulation(np.zeros(1000), 100.0, beats, kinds=np.array([0, 0, 0, 1, 0, 1, 0, 0]))
    events = EventHistory()
    for sample, label in [(200, 0), (302, -1), (399, 1), (450, 0), (500, 0), (700, 0)]:
        events.add(sample, label, score=9.0)
    assert verdict(heart, 750, events.table(), first_prompt=302) == [
        "Found 5 of 7 beats. False alarms: 1.",
        "  Normal beats: 4 of 5 (class 0: 3, no class yet: 1)",
        "  Ectopic beats: 1 of 2 (class 1: 1)",
        "Learning from nothing took 3 s, in which 2 beats went by. "
        "Looking back, it recovered 1 of them.",
    ]
