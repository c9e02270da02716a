"""KML, KMZ and GPX, in the shapes that Google Earth, My Maps, GDAL and Garmin give them."""

import io
import zipfile

import pytest

import uavfl
from tests import toys
from uavfl.core.errors import InputError
from uavfl.formats.sites.reading import read_devices

DEGREES = [[50, 10], [50.003, 10.005]]
LINE = "<LineString><coordinates>10,50,0 11,51,0</coordinates></LineString>"
POLYGON = "<Polygon><outerBoundaryIs><LinearRing><coordinates/></LinearRing></outerBoundaryIs></Polygon>"
WAYPOINTS = (
    '<wpt lat="50" lon="10"><name>Café</name></wpt><wpt lon="10.005" lat="50.003"><name>b</name></wpt>'
)
TRACK = '<trk><name>Walk</name><trkseg><trkpt lat="1" lon="2"/></trkseg></trk>'


def point(coordinates):
    return f"<Point><coordinates>{coordinates}</coordinates></Point>"


def mark(name, content):
    return f"<Placemark><name>{name}</name>{content}</Placemark>\n"


def kml(content, encoding="UTF-8"):
    head = f'<?xml version="1.0" encoding="{encoding}"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">'
    return f"{head}<Document><name>Site</name>\n{content}</Document></kml>"


def gpx(content):
    return f'<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">\n{content}</gpx>'


def link(address):
    return f"<NetworkLink><Link><href>{address}</href></Link></NetworkLink>"


def kmz(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(data := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


FIRST, SECOND = mark("Café", point("10,50,0")), mark("b", point("10.005,50.003"))
SITE = kml(FIRST + SECOND)


@pytest.fixture
def read(tmp_path):
    def read_saved(content):
        (tmp_path / "site").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_devices(tmp_path / "site")

    return read_saved


SAME_SITE = {
    "plain": SITE,
    "an old namespace": SITE.replace("www.opengis.net/kml/2.2", "earth.google.com/kml/2.0"),
    "prefixes": "<k:kml>" + (FIRST + SECOND).replace("<", "<k:").replace("<k:/", "</k:") + "</k:kml>",
    "folders": kml(f"<Folder><Folder>{FIRST}</Folder><visibility>0</visibility></Folder>{SECOND}"),
    "as Google Earth saves it": kml(
        mark(
            "<![CDATA[Café]]>",
            "<atom:author><atom:name>Me</atom:name></atom:author><LookAt><longitude>3</longitude></LookAt>"
            + point("\n\t10, 50, 0.0\n"),
        )
        + SECOND
        + '<gx:Tour><Update><Change><Placemark targetId="b"/></Change></Update></gx:Tour>'
    ),
    "with a table": kml(
        mark("", '<SchemaData><SimpleData name="id">Café</SimpleData></SchemaData>' + point("10,50"))
        + mark("", '<Data name="id"><value>b</value></Data>' + point("10.005,50.003"))
    ),
    "a point as a MultiGeometry": kml(
        mark("Café", f"<MultiGeometry>{point('1e1,50')}</MultiGeometry>") + SECOND
    ),
    "an empty line above": "\n" + SITE.replace("<kml", "<!DOCTYPE kml><kml"),
    "byte-order mark": SITE.encode("utf-8-sig"),
    "UTF-16, declared as UTF-8": SITE.encode("utf-16"),
    "Western, declared as UTF-8": SITE.encode("cp1252"),
    "a declared code page": kml(FIRST + SECOND, "macintosh").encode("mac-roman"),
    "UTF-8, declared as Western": kml(FIRST + SECOND, "ISO-8859-1"),
    "KMZ": kmz({"files/icon.png": bytes(11_000_000), "doc.kml": SITE, "__MACOSX/._doc.kml": b"\0\5"}),
    "KMZ of layers": kmz(
        {
            "doc.kml": kml(link("l/a%201.kml") + link("l/b.kml")),
            "l/a 1.kml": kml(FIRST),
            "l/b.kml": kml(SECOND),
        }
    ),
    "GPX": gpx("<metadata><name>Site</name></metadata>" + WAYPOINTS),
}


@pytest.mark.parametrize("content", SAME_SITE.values(), ids=SAME_SITE)
def test_a_site_is_the_same_however_it_was_saved(read, content):
    ids, coordinates, in_degrees, warnings, *_ = read(content)
    assert (ids, coordinates.tolist(), in_degrees, warnings) == (("Café", "b"), DEGREES, True, ())


@pytest.mark.parametrize(
    ("content", "left_out"),
    [
        (kml(FIRST + mark("road", LINE) * 2 + mark("field", POLYGON) + SECOND), "2 paths, 1 polygon"),
        (kml(FIRST + SECOND + mark("p", "<styleUrl>#track</styleUrl>" + point("1,2"))), "1 track point"),
        (gpx(WAYPOINTS + TRACK + '<rte><rtept lat="1" lon="2"/></rte>'), "1 track, 1 route"),
    ],
)
def test_what_is_no_point_is_left_out_with_a_warning(read, content, left_out):
    devices = read(content)
    assert devices.coordinates.tolist() == DEGREES
    assert devices.warnings[0].endswith(f"left out: {left_out}.")


def test_every_point_is_a_device_whatever_its_name(read):
    assert read(kml(FIRST * 2)).ids == ("d00", "d01")
    assert read(kml(FIRST + mark("", point("10,50")))).ids == ("d00", "d01")
    assert read(kml(mark("a", f"<MultiGeometry>{point('1,2') * 2}</MultiGeometry>"))).ids == ("a-1", "a-2")


REFUSED = [
    (kml(""), "there are no points in it"),
    (kml(mark("road", LINE)), "no points in it, only 1 path"),
    (
        kml(FIRST + mark("b", "<address>High Street</address>")),
        "line 4: the placemark 'b' has no coordinates",
    ),
    (kml(mark("a", f"<MultiGeometry>{point('1,2')}{POLYGON}</MultiGeometry>")), "may be only a label"),
    (kml(FIRST + link("more.kml")), "line 4: it links to 'more.kml'"),
    (kml(mark("a", point("10,5,50,3"))), "line 3: .* with decimal points"),
    (kml(mark("a", point("10,50 11,51"))), "line 3: .* must be longitude,latitude"),
    (kml(mark("a", point("nan,50"))), "line 3: .* must be longitude,latitude"),
    (kml(mark("a", point("-33,151"))), "line 3: .* swapped"),
    (kml(mark("A & B", point("1,2"))), "line 3: .* write & as &amp;"),
    (SITE[:-9], "may be truncated"),
    ('<!DOCTYPE kml [<!ENTITY a "1,2">]><kml>' + mark("a", point("&a;")) + "</kml>", "DOCTYPE"),
    (kmz({"doc.kml": '<!DOCTYPE kml SYSTEM "kml.dtd"><kml/>'.encode("utf-16")}), "DOCTYPE"),
    ("<kml>" + "<Folder>" * 100, "nested more deeply"),
    ("<kml>" + "<a/>" * 1_000_000, "more XML elements than the limit"),
    (kml(mark("a", point("1,2") * 10_001)), "more devices than the limit"),
    ('<?xml version="1.0"?><osm/>', "XML of the kind 'osm'"),
    (kmz({"doc.kml": SITE + " " * 10_000_000}), "unpacked, it is larger"),
    (kmz({"doc.kml": SITE}, zipfile.ZIP_BZIP2), "unusual compression"),
    (kmz({"doc.kml": SITE, "old.kml": SITE}), "all hold points"),
    (kmz({"doc.kml": SITE})[:-30], "damaged or truncated"),
    (gpx(TRACK), "only 1 track; save each device as a waypoint"),
    (gpx('<wpt lat="50"/>'), "line 2: the waypoint has no lon"),
    (gpx('<wpt lat="inf" lon="1"/>'), "line 2: lat is 'inf'"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_what_could_be_misread_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_run_folder_needs_no_more_than_its_own_copy(tmp_path, capsys):
    file = tmp_path / "site.kmz"
    file.write_bytes(kmz({"doc.kml": kml(FIRST + SECOND + mark("road", LINE))}))
    settings = toys.SETTINGS | {"devices.file": file, "devices.count": 2, "strategy": "static", "rounds": 1}
    uavfl.run(None, settings, out=tmp_path / "first", progress=False, report=False)
    assert "left out: 1 path" in " ".join(capsys.readouterr().err.split())
    file.unlink()
    uavfl.resume(tmp_path / "first", {"rounds": 2}, progress=False, report=False)
    uavfl.run(tmp_path / "first" / "config.toml", out=tmp_path / "again", progress=False, report=False)
    first, again = ((tmp_path / name / "site.json").read_text() for name in ("first", "again"))
    assert first == again
