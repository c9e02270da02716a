"""Both coordinates in one column, as people type them and as WKT."""

import numpy as np
import pytest
from openpyxl import Workbook

from uavfl.core.errors import InputError
from uavfl.formats.sites.reading import read_devices


@pytest.fixture
def read(tmp_path):
    def read_saved(content):
        (tmp_path / "site.csv").write_text(content, encoding="utf-8")
        return read_devices(tmp_path / "site.csv")

    return read_saved


@pytest.mark.parametrize(
    "content",
    [
        "Sensor,GPS\na,50.5 -10.25",
        'GPS,Sensor\n"50.5, -10.25",a',
        'Location\n\nid,Location,GPS (WGS 84),z\na,,"(50.5,-10.25)",',
        "id;GPS\na;50,5 −10,25",
        "id;GPS\na;50,5, -10,25",
        'id;GPS\na;"[50.5; -10.25]"',
        'id,"lat,lon"\na,"50.5,-10.25"',
        "Sensor\tlat,lon\na\t50.5,-10.25",
        "id,lon lat\na,-10.25 50.5",
        "id,LatLng\na,50.5/-10.25",
        'id,"Coordinates (Lng, Lat)"\na,"[-10.25, 50.5]"',
        "id,Location\na,50°30'00\"N 10°15'00\"W",
        'id,Coordinates\na,"10° 15′ W, 50° 30′ N"',
        "id,lon lat\na,50.5 N 10.25 W",
        "id,Position\na,N50 30.000 W010 15.000",
        "id,Position\na,N 50° 30.000 W 010° 15.000",
        "id,Position\na,50 30 00 N 10 15 00 W",
        "id,Position\na,50.5N10.25W",
        "id,GPS\na,50° 30' -10° 15'",
        'WKT,id\n"POINT (-10.25 50.5)",a',
        ",id,geometry\n0,a,POINT Z (-10.25 50.5 0)",
        "wkt_geom\tid\nPointZM (-10.25 50.5 0 nan)\ta",
        "id,the_geom\na,SRID=4326;POINT(-10.25 50.5)",
        "id;WKT\na;MULTIPOINT ((-10.250 50.500))",
        "id,GPS\na,POINT (-10.25 50.5)",
    ],
)
def test_a_position_is_the_same_however_it_was_written(read, content):
    ids, coordinates, in_degrees, warnings, *_ = read(content)
    assert (ids, coordinates.tolist(), in_degrees, warnings) == (("a",), [[50.5, -10.25]], True, ())


@pytest.mark.parametrize(
    "content",
    [
        "x y\n1500 -20",
        '"y,x"\n"-20,1500"',
        "Position (km)\n(1.5, -0.02)",
        "WKT (m)\nPOINT (1500 -20)",
        "WKT,X,Y\nPOINT (1 2),1500,-20",
    ],
)
def test_the_name_may_say_that_it_holds_lengths(read, content):
    devices = read(content)
    assert not devices.in_degrees
    np.testing.assert_allclose(devices.coordinates, [[1500, -20]])


@pytest.mark.parametrize(
    ("content", "position", "warning"),
    [
        ("Coordinates\n50.5, -10.25", [50.5, -10.25], "with the latitude first"),
        ("Coordinates\n[50.5, -110.25]", [50.5, -110.25], ""),
        ("WKT\nPOINT (1 2)\nPOINT (3 4)", [2, 1], "may hold metres"),
    ],
)
def test_what_only_custom_settles_is_read_with_a_warning(read, content, position, warning):
    devices = read(content)
    assert devices.coordinates[0].tolist() == position
    assert [warning in text for text in devices.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,GPS\na,50.5,-10.25", "line 1: .* in quotation marks"),
        ("id,GPS\na,50 10\nb,50.1, 10.1", "line 3: it has 3 cells"),
        ("id,GPS\na,\nb,50 10", "line 2: column 'GPS' is empty"),
        ("GPS\n50 10\n50 10 3", "line 3: .* just two coordinates"),
        ("x y\n1 2\n100 200 5", "line 3: .* just two coordinates"),
        ("id;GPS\na;50 10\nb;50,5,10", "line 3: .* just two coordinates"),
        ("GPS\n50 10\n50 N 10 S", "line 3: .* just two coordinates"),
        ("GPS\n151.2 -33.9", "line 2: .* not a latitude and longitude, in that order"),
        ("Coordinates\n[10.5, 50.5]", "line 2: in square brackets"),
        ("GPS,WKT\n50 10,POINT (10 50)", "line 1: .* give the position twice"),
        ("50 10\nGPS\n50 10", "line 1: it looks like a device"),
        ('GPS,note\n50 10,"barn\n50.1 10,well', "line 2: a quotation mark"),
        ("WKT\nPOINT (465000 5247000)", r"line 2: .* 'WKT \(m\)'"),
        ("id,WKT\na,SRID=99999;POINT (1 2)", "line 2: its SRID, 99999, is no known"),
        ('WKT\n"LINESTRING (1 2, 3 4)"', "line 2: .* must be one POINT"),
        ('WKT\n"MULTIPOINT ((1 2), (3 4))"', "line 2: .* must be one POINT"),
        ("WKT\nPOINT (1 2)\nPOINT EMPTY", "line 3: .* must be one POINT"),
        ("WKT\nPOINT (1 2)\n1 2", "line 3: some positions are WKT"),
        ("lat lon\nPOINT (50 10)", "line 2: .* WKT has the longitude first"),
        ("x y\n50 N 10 E", "line 2: .* in degrees"),
        ("x y\n8.541 47.376\n8.549 47.371", "line 1: x and y look like degrees"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_line(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_workbook_may_have_one_column_too(tmp_path):
    book = Workbook()
    for row in (["Sensor", "GPS"], [7, "50.5, -10.25"]):
        book.active.append(row)
    book.save(tmp_path / "site.xlsx")
    devices = read_devices(tmp_path / "site.xlsx")
    assert (devices.ids, devices.coordinates.tolist()) == (("7",), [[50.5, -10.25]])
