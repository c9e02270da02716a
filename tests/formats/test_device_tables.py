from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uavfl.channel.settings import MAX_DEVICES
from uavfl.core.errors import InputError
from uavfl.formats.sites.reading import read_devices

CLEAN = "id,x,y\nCafé,-1399.4,299.8\n007,12,2251.25\n"
POSITIONS = [[-1399.4, 299.8], [12, 2251.25]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "site.csv"

    def read_saved(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_devices(path)

    return read_saved


SAME_TABLE = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Unicode text from Excel": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Western code page": CLEAN.encode("cp1252"),
    "another code page in another column": "id,x,y,Сад\nCaf?,-1399.4,299.8,Москва\n007,12,2251.25,\n".encode(
        "cp1251"
    ).replace(b"?", "é".encode()),
    "accents as macOS stores them": CLEAN.replace("é", "e\u0301"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'id,x,y\nCafé,"-1399,4","299,8"\n007,12,"2251,25"',
    "thousands": 'id,x,y\nCafé,"-1,399.4",299.8\n007,12,"2,251.25"',
    "European thousands": "id;x;y\nCafé;−1.399,4;299,8\n007;12;2\u00a0251,25",
    "exponents": "id,x,y\nCafé,-1.3994e3,2.998E+02\n007,12,2251.25",
    "case, spaces and units": CLEAN.replace("id,x,y", " Device ID , X (m) , Y [Metres] "),
    "compass names": CLEAN.replace("id,x,y", "name,Easting,Northing"),
    "a header as NumPy writes it": "# " + CLEAN,
    "other and reordered columns": 'y,x error,id,x,note\n299.8,1,Café,-1399.4,"two\nlines"\n2251.25,2,007,12',
    "a title and empty rows": "Survey, 2024\nsep=,\n\n" + CLEAN.replace("\n", "\n,,\n  \n"),
    "separators at the ends": CLEAN.replace("8\n", "8,\n"),
    "kilometres": "id,x_km,posY in km\nCafé,-1.3994,0.2998\n007,0.012,2.25125",
    "a row of units": "id,x,y\n,km,(cm)\nCafé,-1.3994,29980\n007,0.012,225125",
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_a_table_is_the_same_however_it_was_saved(read, content):
    devices = read(content)
    assert devices.ids == ("Café", "007")
    assert not devices.in_degrees
    np.testing.assert_allclose(devices.coordinates, POSITIONS, rtol=1e-14)


@pytest.mark.parametrize(
    ("content", "positions"),
    [
        ("x (ft),y (miles)\n1000,1", [[304.8, 1609.344]]),
        ("x,y\n1.234,850", [[1.234, 850]]),
        ("x;y\n1,234;850", [[1.234, 850]]),
        ("x\ty\n-399.412\t1.234\n272.301\t5.678", [[-399.412, 1.234], [272.301, 5.678]]),
        ("x,y\n0,0\n100,0\n0,100\n100,100", [[0, 0], [100, 0], [0, 100], [100, 100]]),
        ("x,y\n50,20\n50,20", [[50, 20], [50, 20]]),
        ("x (m),y (m)\n8.54,47.37\n8.55,47.38", [[8.54, 47.37], [8.55, 47.38]]),
    ],
)
def test_what_only_seems_ambiguous_is_read(read, content, positions):
    np.testing.assert_allclose(read(content).coordinates, positions)


@pytest.mark.parametrize(
    "content",
    [
        "lat,lon\n-33.875,151.21",
        "Longitude (°E),Latitude (°N)\n151.21,-33.875",
        "LAT_DD,LNG_DD\n-33.875,151.21",
        "decimalLatitude,decimalLongitude\n-33.875,151.21",
        "GPS Lat (WGS 84),GPS Long (WGS84)\n-33.875°,151.21°",
        "Breite;Länge\n-33,875;151,210",
        "x (deg),y (deg)\n151.21,-33.875",
        "lat,lon\n33.875 S,E 151.21",
        "lat,lon\n33°52'30\"S,151° 12.6′ E",
    ],
)
def test_degrees_are_read_under_their_usual_names_and_spellings(read, content):
    devices = read(content)
    assert devices.in_degrees
    np.testing.assert_allclose(devices.coordinates, [[-33.875, 151.21]], rtol=1e-14)


def test_devices_are_numbered_unless_a_column_tells_them_apart(read):
    assert read("x,y\n0,0\n5,5").ids == ("d00", "d01")
    assert read("name,x,y\nbarn,0,0\nbarn,5,5").ids == ("d00", "d01")
    assert read("name,id,x,y\na,p,0,0\nb,q,5,5").ids == ("p", "q")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n\n", "the file is empty"),
        ("1,2\n3,4", "line 1: the header needs"),
        ("Title\nid;x;z\na;1;2", "line 2: the header needs"),
        ("x,y\n", "line 1: there are no devices"),
        ("x (furlongs),y (furlongs)\n1,2", "line 1: 'furlongs' in the column"),
        ("x (in),y (in)\n1,2", "line 1: 'in' in the column"),
        ("x (1000 m),y (1000 m)\n1,2", "line 1: '1000 m' in the column"),
        ("lat (rad),lon (rad)\n1,2", "line 1: 'rad' in the column"),
        ("lat (°N),lon (°W)\n1,2", "line 1: 'w' in the column"),
        ("x (m),y (m)\nkm,km\n1,2", "line 1: 'm km' in the column"),
        ("x,y\n1,2\nSource: survey", "line 3: the row .* has no position"),
        ("x (km),y\n1,2", "line 1: only one coordinate has a unit"),
        ("Positions in km\nx,y\n1,2", "line 1: 'km' may be the unit"),
        ("x,y,unit\n1,2,m\n300,4,ft", "line 3: 'ft' may be the unit"),
        ("X,Y\n8.541,47.376\n8.549,47.371", "line 1: x and y look like degrees"),
        ("x,y,lat,lon\n1,2,3,4", "line 1: .* give the position twice"),
        ("x,y,x\n1,2,3", "line 1: .* give the position twice"),
        ("x,y\n1,2\n\n3,", "line 4: column 'y' is empty"),
        ("x,y\n1,NaN", "line 2: column 'y' is 'NaN', which is not a number"),
        ("x,y\n1,2 km", "line 2: column 'y' is '2 km'"),
        ("x,y\n1,1_0", "line 2: column 'y' is '1_0'"),
        ("x,y\n1,1e999", "line 2: .* beyond the limit"),
        ("x,y\n12,5,30,2", "line 2: it has 4 cells, but the header has 2; with decimal commas"),
        ("x,y,note\n12,5,30,", "line 2: it has 4 cells"),
        ("x,y,z\n1,2,3\n5,3", "line 3: it has 2 cells"),
        ("x,y,z,note\n1,2,3,well\n5,3,barn", "line 3: it has 3 cells"),
        ("x;y\n1,5;2,5\n3.5;4", "line 3: .* another decimal mark"),
        ('x,y\n"1,234",850', "line 2: .* thousands or decimals; write 1234 or 1,2340"),
        ("x;y\n1.234;850", "line 2: .* thousands or decimals"),
        ('x,y,note\n1,2,"barn\n3,4,well\n5,6,gate', "line 2: a quotation mark"),
        ("id,x,y\na,1,2\nTotal,1,2", "line 3: 'Total' looks like a summary"),
        ("x,y\n" + "10,20\n" * 5 + "50,100", "line 7: it is the sum"),
        ("a,1,2\nid,x,y\nz,3,4", "line 1: it looks like a device"),
        ("id,x,y\na,1,2\n#b,3,4", "line 3: .* may be a comment"),
        ("id,x,y\na,1,2\na,3,4", "line 3: the id 'a' was already used at line 2"),
        ("id,x,y\na,1,2\n,3,4", "line 3: the id is empty"),
        ("id,x,y\n\x1b[31m,1,2", "line 2: .* control character"),
        ("id,x,y\nМосква,1,2".encode("cp1251"), "line 2: .* save the file as UTF-8"),
        ("lat,lon\n151.2,-33.9", "line 2: the latitude 151.2 .* swapped"),
        ("lat,lon\n10,181", "line 2: the longitude 181"),
        ("lat,lon\n8.5 E,47.3 N", "line 2: .* has no position"),
        ("lat,lon\n-33.9 S,151", "line 2: column 'lat'"),
        ("lat,lon\n47.3,8.5\n8.5,47.3\n47.3,8.5", "line 3: .* swapped"),
        ("lat,lon\n47.3,8.5\n0,0\n47.3,8.5", "line 3: .* km from the site's middle"),
        (b"\xd0\xcf\x11\xe0 and so on", "an old .xls"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_line(read, content, message):
    with pytest.raises(InputError, match=rf"site\.csv.*{message}"):
        read(content)


def test_the_limit_on_devices_is_exact(read):
    full = "x,y\n" + "0,0\n" * MAX_DEVICES
    assert len(read(full).ids) == MAX_DEVICES
    with pytest.raises(InputError, match="line 10002: there are more devices than the limit of 10,000"):
        read(full + "0,0\n")


@given(
    st.lists(st.tuples(*[st.integers(-(10**7), 10**7)] * 2), min_size=1, max_size=5),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_written_positions_are_read_back(read, centimetres, marks, encoding, line_end):
    separator, decimal_mark = marks
    rows = [["Y (m)", "X (m)"]] + [[f"{y / 100:.2f}", f"{x / 100:.2f}"] for x, y in centimetres]
    text = line_end.join(separator.join(row).replace(".", decimal_mark) for row in rows)
    np.testing.assert_array_equal(read(text.encode(encoding)).coordinates, np.array(centimetres) / 100)


HEADERS = st.sampled_from(["x,y", "id;x;y", "lat,lon,name", "x (km)\ty (ft)", "", "{"])
PIECES = st.sampled_from([*",;\t\n\"'.-°#N\0", "1", "90", "1.234", "1e308", "\n1,2", "\na;1;2", "km"])
TABLES = st.builds(lambda header, rest: f"{header}\n{''.join(rest)}", HEADERS, st.lists(PIECES, max_size=12))


@settings(max_examples=400)
@given(TABLES | TABLES | st.binary(max_size=40))
def test_any_file_gives_devices_or_an_input_error(read, content):
    with suppress(InputError):
        devices = read(content)
        assert devices.coordinates.shape == (len(set(devices.ids)), 2)
        assert np.isfinite(devices.coordinates).all()
