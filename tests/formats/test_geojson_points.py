import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from uavfl.core.errors import InputError
from uavfl.formats.sites.reading import read_devices


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("maps") / "site.geojson"

    def read_saved(content):
        path.write_text(json.dumps(content))
        return read_devices(path)

    return read_saved


def feature(coordinates, kind="Point", **members):
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, **members}


def collection(*features, **members):
    return {"type": "FeatureCollection", "features": features, **members}


def test_longitude_comes_first_and_height_is_left_out(read):
    devices = read(collection(feature([8.5, 47.3, 410], id=7), feature([8.6, 47.4], id="b", properties=None)))
    assert (devices.ids, devices.in_degrees) == (("7", "b"), True)
    assert devices.coordinates.tolist() == [[47.3, 8.5], [47.4, 8.6]]


def test_each_point_of_a_multipoint_is_a_device(read):
    points = feature([[8.5, 47.3], [8.6, 47.4]], "MultiPoint", properties={"Name": "barn"})
    assert read(points).ids == ("barn-1", "barn-2")
    assert read(points["geometry"]).ids == ("d00", "d01")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ([1, 2], "not GeoJSON"),
        (collection(), "no points"),
        (collection(feature([1, 2]), feature([[1, 2], [3, 4]], "LineString")), "feature 2: .* 'LineString'"),
        (collection({"type": "Feature", "geometry": None}), "feature 1: it has no position"),
        (feature([1, True]), "as numbers"),
        (feature([-33.9, 151.2]), "swapped"),
        (collection(feature([1, 2]), crs={"properties": {"name": "EPSG:99999"}}), "'EPSG:99999' is unknown"),
        (collection(feature([1, 2]), crs={"type": "link", "properties": {"href": "a.prj"}}), "not a name"),
        (feature([[1, 2]] * 10_001, "MultiPoint"), "more devices than the limit"),
    ],
)
def test_faults_name_their_feature(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


VALUES = st.recursive(
    st.none() | st.floats() | st.integers(-200, 200) | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["id", "type"]), inner),
    max_leaves=5,
)
POINTS = VALUES | st.lists(st.floats(-95, 95), min_size=2, max_size=2)
FEATURES = st.builds(feature, POINTS, st.sampled_from(["Point", "MultiPoint"]), properties=VALUES, id=VALUES)


@given(VALUES | FEATURES | st.builds(collection, FEATURES, FEATURES | VALUES))
def test_any_json_gives_devices_or_an_input_error(read, content):
    with suppress(InputError):
        read(content)
