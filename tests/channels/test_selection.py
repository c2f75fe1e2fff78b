import pytest

from streamhosd.channels import select_channels

LABELS = ["Fp1", "V1-V2", "aVF", "AVF"]


@pytest.mark.parametrize(
    ("wanted", "indices"),
    [
        (None, (0, 1, 2, 3, 4)),
        (["aVF", "Fp1"], (2, 0)),
        ([" fp1", "v1-v2"], (0, 1)),
        ([4, "0"], (4, 0)),
        (["1-3"], (1, 2, 3)),
    ],
)
def test_labels_indices_and_ranges(wanted, indices):
    assert select_channels(wanted, LABELS, 5) == indices


def test_a_label_counts_before_an_index():
    assert select_channels(["1", 1], ["1", "2"], 2) == (0, 1)


@pytest.mark.parametrize(
    ("wanted", "cause"),
    [
        (["II"], "no channel 'II'; the channels are 0 'Fp1', 1 'V1-V2', 2 'aVF', 3 'AVF', 4$"),
        (["5"], "no channel '5'"),
        ([-1], "no channel -1"),
        (["3-1"], "no channel '3-1'"),
        ([""], "no channel ''"),
        (["avf"], "channels 2, 3 are all labelled"),
        (["0", "Fp1"], "channel 0 is chosen twice"),
        ([], "no channel was chosen"),
    ],
)
def test_a_wrong_choice_is_explained(wanted, cause):
    with pytest.raises(ValueError, match=cause):
        select_channels(wanted, LABELS, 5)
