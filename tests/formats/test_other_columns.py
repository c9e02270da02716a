"""Whatever a file says of a device is used, or is named in a warning or a refusal."""

import json
from datetime import time, timedelta

import numpy as np
import pytest
from openpyxl import Workbook

from tests.formats.test_map_files import gpx, kml, mark, point
from uavfl.channel.placement import load_site
from uavfl.channel.settings import DeviceSettings, FlightSettings
from uavfl.core.errors import InputError
from uavfl.formats.sites.reading import read_devices

CORDOBA = [-(31 + 25 / 60 + 12 / 3600), -(64 + 11 / 60 + 24 / 3600)]  # −31.42, −64.19


@pytest.fixture
def read(tmp_path):
    def read_saved(content):
        (tmp_path / "site").write_text(content, encoding="utf-8")
        return read_devices(tmp_path / "site")

    return read_saved


@pytest.mark.parametrize(
    "content",
    [
        "Latitude;LatitudeDir;Longitude;LongitudeDir\n31,42;S;64,19;W",
        "GPSLatitudeRef,GPSLatitude,GPSLongitudeRef,GPSLongitude\nSouth,31.42,West,64.19",
        "GPSLATITUDE,GPSLONGITUDE\n-31.42,-64.19",
        "lat,lon,N/S,E/W\n31.42,64.19,s,w",
        "lat,lon,North/South,East/West\n31.42,64.19,Sur,Oeste",
        "lat,,lon,\n31.42,S,64.19,W",
        "lat,dir,lon,dir\n31.42,S,64.19,W",
        "a,lat,b,lon\nS,31.42,W,64.19",
        "lat,lon,hemisphere\n31.42,64.19,SW",
        "lat,lon,hemisphere\n31.42,-64.19,southern",
        "lat,lon,lat_sign,lon_sign\n31.42,64.19,-,-1",
        "lat,NS,lon,EW\n-31.42,S,64.19 W,W",
        "GPS,hemisphere\n31.42 64.19,S W",
        "Lat Deg,Lat Min,Lat Sec,Lon Deg,Lon Min,Lon Sec\n-31,25,12,-64,11,24",
        "LatD,LatM,LatS,NS,LonD,LonM,LonS,EW\n31,25,12,S,64,11,24,W",
        "lat,lat min,lat S,lon,lon min,lon W\n31,25.2,S,64,11.4,W",
        "lat,lat min,lon,lon min\n-31,2.52E+01,-64,1.14e+01",
        "LATDEG,LONDEG,LATMIN,LONMIN\n-31.0,-64.0,25.2,11.4",
        "lat;min;sec;;lon;min;sec;\n31;25;12,0;S;64;11;24,0;W",
        "Latitude,,,Longitude,,\ndeg,min,sec,deg,min,sec\nS 31°,25',12,64°,11',24 W",
        "lat,lon\n31 25 12 S,064 11 24 W",
        "lat,lon\n-31 25 12,-64 11.4",
        "lat,lon\n31:25:12S,W64:11:24",
        "lat,lon\n31-25-12.0S,064-11.4W",
        "lat,lon\n31d25m12s S,64d11'24\"W",
        "lat,lon\n31 deg 25' 12.00\" South,64°11'24 West",
        "lat,lat ref,lon,lon ref\n31 25 12,S,64:11:24,W",
        "lat,lon,geodeticDatum\n-31.42,-64.19,WGS84",
        "x,y,srid\n-64.19,-31.42,4326",
        gpx('<wpt lat="31 25 12 S" lon="-64.19"><sym>Flag</sym></wpt>'),
    ],
)
def test_an_angle_is_the_same_however_it_was_spread_or_spelt(read, content):
    devices = read(content)
    np.testing.assert_allclose(devices.coordinates, [CORDOBA], rtol=1e-12)
    assert (devices.in_degrees, devices.warnings) == (True, ())


def test_each_row_may_end_its_angle_with_any_part(read):
    devices = read("lat,lat min,lat sec,lon\n-31,25,12,-64.19\n-31,25.2,,-64.19\n-31.42,,,-64.19")
    np.testing.assert_allclose(devices.coordinates, [CORDOBA] * 3, rtol=1e-12)


def test_the_sign_of_zero_degrees_holds_for_the_minutes(read):
    assert read("lat,lat min,lon,lon min\n51,30,-0,7.5").coordinates.tolist() == [[51.5, -0.125]]


def test_a_workbook_that_took_an_angle_for_a_time_gives_it_back(tmp_path):
    book = Workbook()
    book.active.append(["lat", "NS", "lon"])
    book.active.append([timedelta(hours=31, minutes=25, seconds=12), "S", time(8, 30)])
    book.save(tmp_path / "site.xlsx")
    np.testing.assert_allclose(read_devices(tmp_path / "site.xlsx").coordinates, [[-31.42, 8.5]])


# A zone's central meridian is at 6 · zone − 183 degrees, where the easting is 500 km. The equator's northing
# is 0 in the north and 10,000 km in the south. On WGS 84, 45° is 4,984,944.4 m up the meridian, times 0.9996.
@pytest.mark.parametrize(
    ("content", "position"),
    [
        ("easting,northing,utmZone\n500000,4982950.4,17N", [45, -81]),
        ("UTM_E,UTM_N,zone\n500000,4982950.4,17 T", [45, -81]),
        ("x,y,zone,band\n500000,5017049.6,59,G", [-45, 171]),
        ("x (km),y (km),UTM zone\n500,5017.0496,59S", [-45, 171]),
        ("x,y,zone,hemisphere\n500000,5017049.6,59,S", [-45, 171]),
        ("x,y,EPSG\n500000,4982950.4,32617", [45, -81]),
        ("x (km),y (km),crs\n500,4982.9504,WGS 84 / UTM zone 17N", [45, -81]),
        ("WKT,srid\nPOINT (500000 4982950.4),32617", [45, -81]),
        ("WKT\nSRID=3857;POINT (1113194.908 0)", [0, 10]),  # 10° of the equator, whose radius is 6,378,137 m.
    ],
)
def test_a_stated_system_places_the_site(read, content, position):
    devices = read(content)
    np.testing.assert_allclose(devices.coordinates, [position], atol=1e-6)
    assert (devices.in_degrees, devices.warnings) == (True, ())


@pytest.mark.parametrize("name", ["zone", "grid"])
def test_two_zones_meet_at_their_border(read, name):
    # On the equator, 3° from a central meridian is an easting of 833,978.6 m, or of 166,021.4 m.
    devices = read(f"x,y,{name}\n833978.6,0,17N\n166021.4,0,18N")
    np.testing.assert_allclose(devices.coordinates, [[0, -78], [0, -78]], atol=1e-6)


def test_a_start_in_metres_keeps_a_true_grid_in_metres(tmp_path):
    def site(system):
        (tmp_path / "site.csv").write_text(f"x,y,epsg\n500000,4982950,{system}\n500300,4982950,{system}")
        start = FlightSettings(start_x_m=500_000, start_y_m=4_982_950)
        return load_site(DeviceSettings(file=str(tmp_path / "site.csv"), count=2), start, 0)

    assert site(32617).positions.tolist() == [[500_000, 4_982_950], [500_300, 4_982_950]]
    with pytest.raises(InputError, match="This site is in degrees"):
        site(3857)


def geojson(coordinates=(10, 50), **members):
    return json.dumps(
        {"type": "Feature", "geometry": {"type": "Point", "coordinates": coordinates}, **members}
    )


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("x,y,z,power_w,samples,empty\n0,0,30,0.01,100,", "not used: 'z', 'samples'."),
        ("id,name,x,y,\na,b,0,0,7", "not used: 'name', column 5, which has no name."),
        ("name,x,y\nbarn,0,0\nbarn,5,5", "not used: 'name'."),
        ("lat,lon,lat_min,lat_max\n50.5,10.5,50,51", "not used: 'lat_min', 'lat_max'."),
        ("lat,lon,wing\n50.5,10.5,N\n50.5,10.5,S", "not used: 'wing'."),
        ("lat,lon,Datum\n50.5,10.5,01.02.2024", "not used: 'Datum'."),
        ("x,y,system id\n10,20,2056", "not used: 'system id'."),
        ("lat,NS,lon,EW\n31.4,S,64.2,", "not used: 'EW', which is empty."),
        ("x,y,zone\n10,20,1N", "not used: 'zone'."),
        ("x,y,zone\n500000,4982950,1\n500100,4982950,2", "not used: 'zone'."),
        ("x,y,zone\n500000,4000000,18S", "write '18 north' or '18 south'"),
        ("In EPSG:3857\nx,y\n500000,4000000", "'EPSG:3857' in line 1"),
        ("x,y,epsg\n5000,5000,2056", "outside the area"),
        ("lat,lon,datum\n38,-101,NAD27", "datum of 'NAD27'"),
        ("WKT\nPOINT Z (10 50 3)", "not used: the heights of the points."),
        (geojson([10, 50, 3]), "not used: the heights of the points."),
        (
            geojson(properties={"id": 1, "power_w": 0, "radio": {"a": 1}, "b": None}),
            "used: 'power_w', 'radio'.",
        ),
        (geojson(height_m=3), "not used: 'feature.height_m'."),
        (kml(mark("a", point("10,50,3"))), "not used: the heights of the points."),
        (kml(mark("a", "<description>3 m</description>" + point("10,50"))), "not used: 'description'."),
        (
            kml(
                mark(
                    "a", '<ExtendedData><Data name="z"><value>3</value></Data></ExtendedData>' + point("1,5")
                )
            ),
            "not used: 'z'.",
        ),
        (
            gpx('<wpt lat="5" lon="1"><ele>3</ele><extensions><power>1</power></extensions></wpt>'),
            "not used: 'ele', 'extensions/power'.",
        ),
    ],
)
def test_what_is_not_used_or_in_doubt_is_named(read, content, named):
    assert named in " ".join(read(content).warnings)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("lat,NS,lon\n-31.4,N,64.2", "line 2: column 'NS' is 'N', but the angle is '-31.4'"),
        ("lat,NS,lon\n31.4,S,64.2\n31.4,,64.2", "line 3: column 'NS' is empty"),
        ("lat,lon,EW\n31.4,64.2,O", "line 2: column 'EW' is 'O'; write E or W"),
        ("lat,lon,side\n31.4,64.2,S", "line 1: column 'side' may hold the hemisphere"),
        ("lat,a,lon,b\n31,25,64,11", "line 1: .* may hold minutes"),
        ("lat,lat min,lon,lon min\n31,25,64,11\n31,,64,11", "line 3: column 'lat min' is empty"),
        ("lat,lat min,lon,lon min\n31,25,64,11\n31.5,25,64,11", "line 3: .* not a whole number"),
        ("lat,lat min,lon,lon min\n31,75,64,11", "line 2: column 'lat'"),
        ("lat,lat min,lon,lon min\n31,25,64,11\n31,NaN,64,11", "line 3: column 'lat min' is 'NaN'"),
        ("lat,lon\n31D25M12S,64", "line 2: column 'lat'"),
        ("lat,lon\n01-05-24,64", "line 2: column 'lat'"),
        ('lat,lon,note\n47 10 12 N,8 30 10 E,"a\n47 10 25 N,8 30 31 E,b', "line 2: a quotation mark"),
        ("x,y,zone\n755758,4432057,17\n244074,4432174,18", "line 2: the UTM zone '17' does not tell"),
        (
            "x,y,zone\n755758,4432057,17N\n244074,4432174,",
            "line 3: column 'zone' is '', which is no UTM zone",
        ),
        ("x,y,epsg\n500000,0,32617\n500000,0,local", "line 3: column 'epsg' is 'local'"),
    ],
)
def test_what_could_move_a_device_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
