import json
import math
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uavfl.channel.aggregation import UpdateStats
from uavfl.core.errors import InputError
from uavfl.formats.stats import read_stats

CASES = sorted((Path(__file__).parents[1] / "cases").glob("*/stats.json"))
IDENTITY = [[1, 0], [0, 1]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("stats") / "stats.json"

    def read_saved(devices, **content):
        path.write_text(json.dumps(content))
        return UpdateStats(*read_stats(path, devices))

    return read_saved


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.parent.name)
def test_recorded_statistics_are_read_unchanged(path):
    stats = UpdateStats(*read_stats(path, 20))
    assert {"weights": stats.weights.tolist(), "correlation": stats.correlation.tolist()} == json.loads(
        path.read_text()
    )


def test_a_singular_correlation_survives_rounding_and_comes_back_semidefinite(read):
    rounded = np.corrcoef(np.random.default_rng(0).normal(size=(20, 4))).round(4)
    assert np.linalg.eigvalsh(rounded)[0] < -1e-5
    stats = read(20, weights=[1] * 20, correlation=rounded.tolist())
    assert np.linalg.eigvalsh(stats.correlation)[0] > -1e-12
    np.testing.assert_allclose(stats.correlation, rounded, atol=2e-4)


def test_a_device_whose_update_is_constant_is_allowed(read):
    assert read(2, weights=[2, 0], correlation=[[1, 0], [0, 0]]).power == 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": [1, 1, 1]}, "weights: wrong size: it has 3 entries for 2 devices"),
        ({"weights": 1}, "weights: it must be a list"),
        ({"weights": [1, math.nan]}, r"weights\[1\]: it is NaN"),
        ({"weights": [1, 10**400]}, "too large"),
        ({"weights": [1, True]}, "True is not a number"),
        ({"weights": [0, 0]}, "all zero"),
        ({"weights": [1, -1]}, r"weights\[1\]: the weight -1 is negative"),
        ({"correlation": [[1, 0], [0]]}, r"correlation\[1\]: wrong size"),
        ({"correlation": [[1, math.inf], [0, 1]]}, r"correlation\[0\]\[1\]: inf is infinite"),
        ({"correlation": [[1, 0.5], [0.4, 1]]}, "not symmetric"),
        ({"correlation": [[1, 1.01], [1.01, 1]]}, "not positive semidefinite: its least eigenvalue is -0.01"),
        ({"correlation": [[4, 0], [0, 1]]}, "the diagonal must be 1"),
        ({"correlation": [[1, -1], [-1, 1]]}, "cancel"),
    ],
)
def test_invalid_statistics_are_named_as_such(read, change, message):
    with pytest.raises(InputError, match=rf"stats\.json.*{message}"):
        read(2, **{"weights": [1, 1], "correlation": IDENTITY, **change})


def test_a_missing_key_is_named(read):
    with pytest.raises(InputError, match='"correlation" is missing'):
        read(2, weights=[1, 1])


ENTRIES = st.floats() | st.floats(0, 1) | st.sampled_from([0, 1, None, "1", []])


@given(st.lists(ENTRIES, min_size=1, max_size=2), ENTRIES, st.just(1) | ENTRIES)
def test_any_statistics_are_usable_or_an_input_error(read, weights, between, diagonal):
    with suppress(InputError):
        assert 0 < read(2, weights=weights, correlation=[[1, between], [between, diagonal]]).power < math.inf
