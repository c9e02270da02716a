"""Every reader gives back what was written, and meets damage with nothing but an `InputError`."""

import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.formats.test_map_files import gpx, kml, kmz, mark, point
from uavfl.core.errors import InputError
from uavfl.formats.sites.reading import read_devices


def as_kml(site):
    return kml("".join(mark("", point(f"{lon},{lat}")) for lat, lon in site))


def lettered(angle, letters):
    return f"{abs(angle)}°{letters[angle < 0]}"


WRITERS = [
    as_kml,
    lambda site: kmz({"doc.kml": as_kml(site)}),
    lambda site: gpx("".join(f'<wpt lat="{lat}" lon="{lon}"/>' for lat, lon in site)),
    lambda site: json.dumps({"type": "MultiPoint", "coordinates": [[lon, lat] for lat, lon in site]}),
    lambda site: "lon,lat" + "".join(f"\n{lon},{lat}" for lat, lon in site),
    lambda site: "GPS" + "".join(f'\n"{lat}, {lon}"' for lat, lon in site),
    lambda site: "lon lat;z" + "".join(f"\n{lon} {lat};0" for lat, lon in site).replace(".", ","),
    lambda site: "Location" + "".join(f"\n{lettered(lon, 'EW')} {lettered(lat, 'NS')}" for lat, lon in site),
    lambda site: "WKT" + "".join(f"\nPOINT ({lon} {lat})" for lat, lon in site),
]
SITES = st.builds(
    lambda lat, lon, steps: [(round(lat + step / 1000, 3), round(lon - step / 1000, 3)) for step in steps],
    st.integers(-89, 89),
    st.integers(-179, 179),
    st.lists(st.integers(-999, 999), min_size=1, max_size=4),
)
EDITS = st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from([*'<>&,;"( \n\0-N', "", "1e999", "</"]))


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("sites") / "site"


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.sampled_from(WRITERS), SITES, st.lists(EDITS, min_size=1, max_size=3))
def test_a_site_is_read_back_and_damage_is_survived(file, write, site, edits):
    content = write(site)
    data = bytearray(content if isinstance(content, bytes) else content.encode())
    file.write_bytes(data)
    assert np.array_equal(read_devices(file).coordinates, site)
    for share, length, piece in edits:
        start = int(share * len(data))
        data[start : start + length] = piece.encode()
    file.write_bytes(data)
    with suppress(InputError):
        devices = read_devices(file)
        assert devices.coordinates.shape == (len(set(devices.ids)), 2)
        assert np.isfinite(devices.coordinates).all()
