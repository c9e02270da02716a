"""Tables from GPS receivers and surveys give the right place, or say what they can't use."""

import numpy as np
import pytest
from openpyxl import Workbook
from pyproj import Transformer

from uavfl.core.errors import InputError
from uavfl.formats.sites.reading import read_devices

MUNICH = [48 + 7.038 / 60, 11 + 31 / 60]


@pytest.fixture
def read(tmp_path):
    def read_saved(content):
        (tmp_path / "site").write_text(content, encoding="utf-8")
        return read_devices(tmp_path / "site")

    return read_saved


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("lat,ns,lon,ew\n4807.038,N,01131.000,E", MUNICH),
        ("lat;ns;lon;ew\n4807,038;N;1131;E", MUNICH),
        ("GPS\n4807.038 N 01131.000 E", MUNICH),
        ("lat,lon\n0012.345S,00030.500W", [-12.345 / 60, -30.5 / 60]),
        ("lat,lon\nN 18.6,E 3235.4", [0.31, 32.59]),
    ],
)
def test_nmea_angles_are_degrees_and_minutes(read, content, expected):
    devices = read(content)
    np.testing.assert_allclose(devices.coordinates, [expected])
    assert ["NMEA" in warning for warning in devices.warnings] == [True]


def test_angles_with_the_zeros_of_plain_degrees_stay_degrees(read):
    devices = read("lat,lon\n08.5N,011.25E")
    assert (devices.coordinates.tolist(), devices.warnings) == ([[8.5, 11.25]], ())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("lat,lon\n0012.345,00030.500", "line 2.*NMEA.*hemisphere"),
        ("lat,lon\n4867.0N,01131.0E", "latitude 4867"),
        ("lat,lon\n48.1N,245.3E", "longitude 245.3"),
        ("lat,lon\n120.5N,35.2E", "swapped"),
        ("lat,lon\n48.1N,11.5E\n4807.0N,11.5E", "line 3"),
        ("x,y,zone,datum\n630000,4833000,17N,NAD27\n630100,4833100,17N,", "line 3.*'datum'"),
        ("x,y,epsg,unit\n630.0,4833.0,32617,km", "'km' may be the unit"),
        ("x,y,epsg,unit\n304800.6,60960.1,2263,m", "'m' may be the unit"),
        ("fgb\x03fgb\x01", "export it as GeoPackage"),
    ],
)
def test_what_could_be_another_place_is_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("x", "y", "zone", "datum", "code"),
    [
        (630_000, 4_833_000, "17N", "NAD27", 26717),
        (440_000, 4_474_000, "30T", "ED50", 23030),
        (334_000, 6_252_000, "56 south", "AGD66", 20256),
        (630_000, 4_833_000, "17N", "WGS84", 32617),
    ],
)
def test_a_utm_zone_lies_on_the_datum_beside_it(read, x, y, zone, datum, code):
    devices = read(f"x,y,zone,datum\n{x},{y},{zone},{datum}")
    expected = Transformer.from_crs(code, 4326).transform(x, y)
    np.testing.assert_allclose(devices.coordinates, [expected], rtol=0, atol=1e-5)
    assert not any("not used" in warning for warning in devices.warnings)


def test_a_unit_that_agrees_with_the_system_is_no_fault(read):
    devices = read("x,y,epsg,unit\n1000000,200000,2263,ft")
    np.testing.assert_allclose(devices.coordinates, [[40.715616, -73.943185]], rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("title", "count"), [("Datum: NAD27", 1), ("Datum: WGS 84", 0), ("Datum: 1.5.2024", 0)]
)
def test_a_datum_in_the_title_is_named(read, title, count):
    assert [title in warning for warning in read(f"{title}\nlat,lon\n43.6,-79.4").warnings] == [True] * count


def test_the_far_columns_of_a_workbook_are_named(tmp_path):
    book = Workbook()
    book.active.append(["x", "y"])
    book.active.append([1, 2])
    book.active.cell(2, 300, 0.5)
    book.save(tmp_path / "site.xlsx")
    devices = read_devices(tmp_path / "site.xlsx")
    assert devices.coordinates.tolist() == [[1, 2]]
    assert "the columns after the first 256" in devices.warnings[0]


@pytest.mark.parametrize(
    ("row", "named"), [("31.4,64.2", ["south", "west"]), ("-31.4,64.2", ["west"]), ("-31.4,-64.2", [])]
)
def test_a_hemisphere_in_the_title_is_named_unless_the_signs_agree(read, row, named):
    warnings = " ".join(read(f"Degrees South and West\nlat,lon\n{row}").warnings)
    assert [word for word in ("south", "west") if f"'{word}'" in warnings] == named


def test_a_row_of_units_holds_for_heights_and_powers_too(read):
    devices = read("x,y,height,power_w\nm,m,ft,W\n0,0,10,2")
    assert (devices.numbers["height_m"], devices.numbers["power_w"]) == (pytest.approx([3.048]), [2])
    contradicted = read("x,y,height_m,power_w\nm,m,ft,mW\n0,0,10,100")
    assert not contradicted.numbers
    assert all(name in " ".join(contradicted.warnings) for name in ("height_m ft", "power_w mW"))
