"""One building, 60 m east and 100 m north of a device, in each form in which a user may have it."""

import json

import numpy as np
import pyogrio
import pytest
import shapely
from pyproj import Geod, Transformer

from tests.places import AT_ORIGIN, load, local_map, table, write_raster
from uavfl import InputError
from uavfl.formats.maps import raster, window
from uavfl.formats.sites.reading import read_devices

LAT, LON = 40.75, -73.98
ROOF, BESIDE = np.array([[60, 100], [45, 85], [75, 115.0]]), np.array([[60, -100], [-60, 100], [86, 100.0]])


def degrees(east, north):
    east, north = np.array(east, float), np.array(north, float)
    bearing = np.degrees(np.arctan2(east, north))
    return Geod(ellps="WGS84").fwd(LON + 0 * east, LAT + 0 * east, bearing, np.hypot(east, north))[:2]


def outline(crs=4326, east=60, north=100):
    lon, lat = degrees(east + np.array([-20, 20, 20, -20]), north + np.array([-20, -20, 20, 20]))
    return shapely.Polygon(
        zip(*Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat), strict=True)
    )


def surveyed(file, crs, cell, per_metre=1.0, stated=None, **more):
    x, y = Transformer.from_crs(4326, crs, always_xy=True).transform(LON, LAT)
    steps = (np.arange(200) - 99.5) * cell
    inside = shapely.contains_xy(outline(crs), *np.meshgrid(x + steps, y - steps))
    return write_raster(
        file,
        (500 + 30 * inside) * per_metre,
        x - 100 * cell,
        y + 100 * cell,
        cell,
        stated or f"EPSG:{crs}",
        **more,
    )


def geojson(file, *features):
    listed = [
        {"type": "Feature", "geometry": shape.__geo_interface__, "properties": tags}
        for shape, tags in features
    ]
    file.write_text(json.dumps({"type": "FeatureCollection", "features": listed}))
    return file


def layer(file, crs, **fields):
    columns = [np.array([value]) for value in fields.values()]
    shapes = np.array([outline(crs).wkb], object)
    pyogrio.raw.write(file, shapes, columns, list(fields), geometry_type="Polygon", crs=f"EPSG:{crs}")
    return file


def site_on(file, devices=f"lat,lon {LAT},{LON}", **settings):
    return load({"radio.map": file, "devices.file": table(file.with_name("site.csv"), devices)} | settings)[1]


FORMS = {
    "utm": lambda at: surveyed(at / "a.tif", 32618, 2),
    "degrees": lambda at: surveyed(at / "a.tif", 4326, 2e-5),
    "mercator": lambda at: surveyed(at / "a.tif", 3857, 3),
    "feet on the band": lambda at: surveyed(at / "a.tif", 2263, 6, 1 / 0.3048, units="ft"),
    "feet in the system": lambda at: surveyed(at / "a.tif", 2263, 6, 1 / 0.3048, "EPSG:2263+6360"),
    "ascii grid": lambda at: surveyed(at / "a.asc", 32618, 2, driver="AAIGrid"),
    "height": lambda at: geojson(at / "a.geojson", (outline(), {"height": "30 m", "building:levels": 2})),
    "feet and inches": lambda at: geojson(at / "a.geojson", (outline(), {"height": "98'5\""})),
    "levels, and a park": lambda at: geojson(
        at / "a.json", (outline(), {"building:levels": "10"}), (outline(north=-100), {"leisure": "park"})
    ),
    "geopackage": lambda at: layer(at / "a.gpkg", 32618, height=30.0),
    "shapefile": lambda at: layer(at / "a.shp", 2263, building_l=10),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_building_stands_where_it_is(tmp_path, form):
    site = site_on(FORMS[form](tmp_path))
    ground_m = site.ground_m(site.start)
    assert site.ground_m(ROOF) - ground_m == pytest.approx([30] * 3, abs=0.01)
    assert site.ground_m(BESIDE) - ground_m == pytest.approx([0] * 3, abs=0.01)
    assert site.antennas[0, 2] - ground_m == 1.5


def test_a_building_with_no_height_gets_the_median_and_a_warning(tmp_path):
    others = [(outline(east=-100 * n), {"height": height}) for n, height in enumerate((10, 12, 90), 1)]
    site = site_on(geojson(tmp_path / "a.geojson", (outline(), {"building": "yes"}), *others[:2]))
    assert site.ground_m(ROOF[0]) == 11
    assert "1 of 3 buildings have no height" in site.warnings[0]


@pytest.mark.parametrize(
    ("make", "devices", "cause"),
    [
        (lambda at: surveyed(at / "a.tif", 2263, 6), f"lat,lon {LAT},{LON}", "may be in feet or in metres"),
        (lambda at: layer(at / "a.gpkg", 2263, height=98), f"lat,lon {LAT},{LON}", "height_ft or height_m"),
        (FORMS["utm"], f"id,lat,lon a,{LAT},{LON} far,{LAT + 0.003},{LON}", "does not reach the device far"),
        (FORMS["utm"], "lat,lon 41.5,-73.9", "does not reach the devices"),
        (FORMS["utm"], f"lat,lon {LAT},{LON} 42,{LON}", "the limit is 100 km"),
        (FORMS["utm"], "x,y 0,0", "devices are in metres that are not on that grid"),
        (lambda at: local_map(at / "a.tif", np.hypot), f"lat,lon {LAT},{LON}", "names no coordinate system"),
        (lambda at: geojson(at / "a.json", (outline(), {})), f"lat,lon {LAT},{LON}", "has a `height` or"),
        (lambda at: table(at / "a.tif", "<VRTDataset/>"), "x,y 0,0", "it must be a GeoTIFF"),
        (lambda at: table(at / "a.tif", "II*\0cut"), "x,y 0,0", "damaged or truncated"),
    ],
)
def test_a_map_that_does_not_fit_is_refused_with_the_cause(tmp_path, make, devices, cause):
    with pytest.raises(InputError, match=cause):
        site_on(make(tmp_path), devices)


@pytest.mark.parametrize("nodata", [None, -9999])
def test_a_small_hole_is_filled_and_a_wide_one_is_unknown(tmp_path, nodata):
    def height(east, north):
        return np.where((np.hypot(east, north) < 10) | (np.hypot(east - 150, north) < 80), -9999, 400)

    file = local_map(tmp_path / "a.tif", height, nodata=nodata)
    site = site_on(file, "x,y 0,0", **AT_ORIGIN)
    assert site.antennas[0, 2] == 401.5
    assert ["filled" in site.warnings[0], "does not fly over" in site.warnings[1]] == [True, True]
    with pytest.raises(InputError, match="has a hole under the device d01"):
        site_on(file, "x,y 0,0 150,0", **AT_ORIGIN)


def test_a_device_inside_a_building_is_put_on_its_roof_and_one_on_a_hill_is_not_pointed_out(tmp_path):
    def height(east, north):
        return 20 * (np.hypot(east + 100, north) < 15) + (40 - np.hypot(east - 150, north) / 2).clip(min=0)

    site = site_on(
        local_map(tmp_path / "a.tif", height), "id,x,y in,-100,0 top,150,0 by,-100,20", **AT_ORIGIN
    )
    assert site.antennas[0, 2] == 21.5
    assert len(site.warnings) == 1
    assert "at the place of the device in." in site.warnings[0]


def test_only_a_window_is_read_and_a_spire_survives_coarser_cells(tmp_path, monkeypatch):
    heights = np.zeros((1500, 1500))
    heights[700, 850] = 77
    file = write_raster(tmp_path / "a.tif", heights, -750, 750, 1)
    assert site_on(file, "x,y 0,0", **AT_ORIGIN).surface.extent_m == (-250, 250, -250, 250)
    monkeypatch.setattr(raster, "MAX_SIDE_CELLS", 200)
    monkeypatch.setattr(raster, "STRIP_CELLS", 10_000)
    site = site_on(file, "x,y 0,0 1,1", **AT_ORIGIN)
    assert (site.surface.cell_m, site.ground_m(np.array([100.5, 49.5]))) == (3, 77)


def test_a_chimney_between_the_centres_of_a_wide_sites_cells_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(window, "MAX_SIDE_CELLS", 25)  # Cells of 20 m, with their centres at 0, 20, 40 m.
    chimney = {"type": "Polygon", "coordinates": [[[46, 46], [49, 46], [49, 49], [46, 49], [46, 46]]]}
    file = tmp_path / "a.geojson"
    file.write_text(json.dumps({"geometry": chimney, "properties": {"height": 120}}))
    site = site_on(file, "x,y 0,0", **AT_ORIGIN)
    assert site.surface.cell_m == 20
    assert site.ground_m(np.array([[47, 47], [0, 0]])).tolist() == [120, 0]


def test_a_table_gives_heights_and_powers_in_their_units(tmp_path):
    (file := tmp_path / "a.csv").write_text("x;y;Height (ft);power_mw\n0;0;10;2,5\n5;5;;100\n")
    numbers = read_devices(file).numbers
    assert numbers["height_m"] == pytest.approx([3.048, np.nan], nan_ok=True)
    assert numbers["power_w"] == pytest.approx([0.0025, 0.1])
    for cell in ("-2", "tall", '"1,500"'):
        with pytest.raises(InputError, match=r"line 2: column 'height_m'.* or rename the column"):
            read_devices(table(file, f"x,y,height_m 0,0,{cell}"))
