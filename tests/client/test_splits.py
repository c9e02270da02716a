import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uavfl.client.data.splits import split
from uavfl.client.settings import DataSettings
from uavfl.core.errors import InputError

LABELS = np.arange(6000) % 10
VILLAGES = np.arange(20) // 5


def shares(villages=VILLAGES, **settings):
    return split(LABELS, villages, DataSettings(**settings), seed=0)


@given(
    st.sampled_from(["iid", "dirichlet", "villages"]), st.integers(1, 500), st.sampled_from([1e-3, 0.5, 1e6])
)
def test_every_example_goes_to_one_device_and_no_device_is_empty(name, devices, alpha):
    parts = shares(np.arange(devices) % 4, split=name, dirichlet_alpha=alpha)
    assert len(parts) == devices
    assert all(map(len, parts))
    assert np.array_equal(np.sort(np.concatenate(parts)), np.arange(len(LABELS)))


def test_iid_shares_are_equal():
    assert {len(part) for part in shares()} == {300}


def test_the_papers_split_gives_five_classes_of_q_over_5m_examples():
    for part in shares(split="classes"):
        assert np.unique(LABELS[np.unique(part)], return_counts=True)[1].tolist() == [6000 // (5 * 20)] * 5


def test_no_two_villages_share_a_class():
    parts = shares(split="villages")
    classes = [set(LABELS[np.concatenate(parts[first : first + 5])]) for first in range(0, 20, 5)]
    assert sorted(map(len, classes)) == [2, 2, 3, 3]
    assert len(set.union(*classes)) == 10


def test_there_may_be_a_device_for_each_example_and_a_village_for_each_class():
    assert {len(part) for part in shares(np.zeros(6000))} == {1}
    assert sorted(LABELS[part].mean() for part in shares(np.arange(10), split="villages")) == list(range(10))


def test_dirichlet_shares_have_the_variance_of_the_distribution():
    alpha, devices = 0.5, 20
    labels = np.arange(400_000) % 200
    parts = split(labels, VILLAGES, DataSettings(split="dirichlet", dirichlet_alpha=alpha), 0)
    fractions = np.array([np.bincount(labels[part], minlength=200) / 2000 for part in parts])
    assert fractions.var() == pytest.approx(
        (1 / devices) * (1 - 1 / devices) / (devices * alpha + 1), rel=0.15
    )


@pytest.mark.parametrize(
    ("villages", "settings", "cause"),
    [
        (np.zeros(6001), {}, "only 6,000 examples"),
        (VILLAGES, {"split": "classes", "classes_per_device": 11}, "has 10 classes"),
        (np.zeros(2000), {"split": "classes"}, "needs 10,000 examples"),
        (np.arange(11), {"split": "villages"}, "11 villages and 10 classes"),
        (np.minimum(np.arange(1000)[::-1], 9), {"split": "villages"}, "991 devices 600 examples"),
    ],
)
def test_a_split_that_cannot_be_made_is_refused(villages, settings, cause):
    with pytest.raises(InputError, match=cause):
        shares(villages, **settings)
