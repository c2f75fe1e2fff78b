import numpy as np
import pytest
from scipy import signal as dsp

from streamhosd.online.tracking.filters import design, run_filters
from streamhosd.online.tracking.reconstruction import draw
from tests.twins import (
    beat,
    bump,
    install,
    learn_noise,
    make_pipeline,
    naive_whiten,
    put_input,
)

START = -300
"""Of the signals that are put into the ring."""


def background(gains, length, seed=0):
    """Coloured noise of each channel's own, and more that all share."""
    white = np.random.default_rng(seed).standard_normal((len(gains) + 1, length))
    return 0.05 * dsp.lfilter([1], [1, -0.8], white[1:] + 2 * white[0])


def designed(gains):
    pipeline = make_pipeline(len(gains), components=2)
    plan = pipeline.plan
    learn_noise(pipeline, background(gains, 20 * plan.window))
    install(pipeline, 0, np.outer(gains, beat(plan.window, plan.hop)))
    return pipeline, redesign(pipeline)


def redesign(pipeline):
    bank = pipeline.tracker.followers[0].bank
    design(pipeline.plan, pipeline.model, np.zeros(pipeline.plan.channels), bank)
    return bank


def outputs(pipeline, signal=None, restored=False, first=START + 100, count=100):
    if signal is not None:
        put_input(pipeline, START, signal)
    follower = pipeline.tracker.followers[0]
    scan, signals = follower.scan, pipeline.tracker.signals
    scan.first, scan.count = first, count
    run_filters(pipeline.plan, pipeline.model, signals, follower.bank, restored, scan)
    return scan.outputs[:, :count].copy()


GAINS = [(1.0,), (1.0, -0.5), tuple(np.cos(np.arange(7)))]


@pytest.mark.parametrize("gains", GAINS, ids=len)
def test_the_output_is_the_inner_product_of_whitened_template_and_whitened_signal(gains):
    pipeline, bank = designed(gains)
    plan, signal = pipeline.plan, background(gains, 300, 1)

    def whitened(rows):
        return naive_whiten(bank.whitener, rows)

    taps = whitened(pipeline.model.templates[0].waveform)[:, plan.hop - plan.back :][
        :, : bank.length
    ]
    products = dsp.correlate(whitened(signal), taps, "valid")[0, 100 - plan.back :][:100]
    found = outputs(pipeline, signal)
    np.testing.assert_allclose(found[0], products / np.linalg.norm(taps), atol=1e-9)
    assert bank.sizes.tolist() == pytest.approx([np.linalg.norm(taps), 0])
    assert not found[1].any()
    assert np.array_equal(outputs(pipeline, first=START + 137, count=20), found[:, 37:57])


@pytest.mark.parametrize("gains", GAINS, ids=len)
def test_an_occurrence_peaks_at_its_anchor_with_its_size_and_noise_stays_below_1(gains):
    pipeline, bank = designed(gains)
    found = outputs(pipeline, 3 * np.outer(gains, beat(300, 150)))[0]
    assert (found.argmax(), found.max()) == (50, pytest.approx(3 * bank.sizes[0]))
    noise = [outputs(pipeline, background(gains, 300, seed))[0] for seed in range(1, 5)]
    assert 0.3 < np.std(noise) < 1.2


def test_nothing_beyond_the_look_ahead_is_read():
    pipeline, _ = designed((1.0,))
    signal = background((1.0,), 300, 1)
    before = outputs(pipeline, signal)[0]
    signal[:, 151 + pipeline.plan.lookahead :] += 1
    assert np.flatnonzero(outputs(pipeline, signal)[0] != before)[0] == 51


def test_channels_that_share_noise_beat_the_best_of_them():
    assert designed((1.0, 0.0))[1].sizes[0] > 1.2 * designed((1.0,))[1].sizes[0]


@pytest.mark.parametrize("fault", ["dead", "lost"])
@pytest.mark.parametrize("gains", GAINS[1:], ids=len)
def test_a_channel_that_is_left_out_has_no_effect(gains, fault):
    pipeline, _ = designed(gains)
    setattr(pipeline.model.health[0], fault, True)
    redesign(pipeline)
    signal = background(gains, 300, 1)
    before = outputs(pipeline, signal)
    signal[0] = 1e6
    assert before.any()
    np.testing.assert_allclose(outputs(pipeline, signal), before, atol=1e-9)


def test_restoring_a_source_puts_back_its_events_and_not_those_of_others():
    pipeline, bank = designed((1.0,))
    plan, signals = pipeline.plan, pipeline.tracker.signals
    install(pipeline, 1, -bump(plan.window, plan.hop, 3.0), source=1)
    alone = outputs(pipeline, beat(300, 150)[None])
    for index, time in enumerate((150.0, 170.0)):
        draw(plan, pipeline.model, signals, index, START + time, 1.0, 0.0, 0)
    both = (beat(300, 150) - bump(300, 170, 3.0))[None]
    np.testing.assert_allclose(outputs(pipeline, both, restored=True), alone, atol=1e-6)
    assert abs(outputs(pipeline, both)).max() < 0.01 * bank.sizes[0]
