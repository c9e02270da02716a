"""Shapefiles, GeoPackages, and GeoJSON that names its coordinate system."""

import json
import shutil
import sqlite3
import struct
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from pyogrio import raw

import uavfl
from tests import toys
from tests.formats.test_map_files import kmz
from uavfl.core.errors import InputError
from uavfl.formats.sites.copying import copy_devices
from uavfl.formats.sites.reading import read_devices

# UTM zone 31 north has its origin at 3° east on the equator, where a degree is 111,319.49 m, times 0.9996.
UTM = [(500_000, 0), (500_300, 0)]
DEGREES = [[0, 3], [0, 3 + 300 / 0.9996 / 111_319.49]]
LINE = struct.pack("<BII4d", 1, 2, 2, 0, 0, 1, 1)


def wkb(point):
    return struct.pack(f"<BI{len(point)}d", 1, 1 + 1000 * (len(point) - 2), *point)


def save(file, shapes=UTM, crs="EPSG:32631", kind="Point", layer=None, **fields):
    fields = {"name": ["Café", "b"][: len(shapes)]} | fields
    shapes = np.array([wkb(shape) if isinstance(shape, tuple) else shape for shape in shapes], object)
    columns = [np.array(cells, object if isinstance(cells[0], str) else None) for cells in fields.values()]
    raw.write(file, shapes, columns, list(fields), geometry_type=kind, crs=crs, layer=layer)
    return file


def zipped(file):
    members = {f"maps/{part.name}": part.read_bytes() for part in file.parent.iterdir()}
    file.with_suffix(".zip").write_bytes(kmz(members | {"__MACOSX/._site.shp": b"\0\5"}))
    return file.with_suffix(".zip")


def in_capitals(file):
    for part in list(file.parent.iterdir()):
        part.rename(part.with_name(part.name.upper()))
    return file.with_name(file.name.upper())


def without(ending):
    return lambda file: file.with_suffix(ending).unlink() or file


def copied(file):
    (folder := file.parent / "a!b.zip").mkdir()  # GDAL would take this name for an archive's.
    return folder / copy_devices(file, folder)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        *(
            ("site.shp", change)
            for change in (lambda file: file, zipped, in_capitals, without(".shx"), without(".cpg"), copied)
        ),
        *(("site.gpkg", change) for change in (lambda file: file, zipped, copied)),
        ("site.geojson", lambda file: file),
    ],
)
def test_a_site_is_read_in_its_own_system(tmp_path, name, change):
    devices = read_devices(change(save(tmp_path / name)))
    assert (devices.ids, devices.in_degrees, devices.warnings) == (("Café", "b"), True, ())
    np.testing.assert_allclose(devices.coordinates, DEGREES, atol=1e-8)


@pytest.mark.parametrize("code", [4258, 4326, 4979])
@pytest.mark.parametrize("name", ["site.shp", "site.gpkg", "site.geojson"])
def test_the_longitude_is_first_whatever_order_the_system_defines(tmp_path, name, code):
    devices = read_devices(save(tmp_path / name, [(8.5, 47.1)], f"EPSG:{code}"))
    np.testing.assert_allclose(devices.coordinates, [[47.1, 8.5]], atol=1e-5)


def test_a_geometry_may_name_its_own_system(tmp_path):
    crs = {"type": "name", "properties": {"name": "EPSG:32631"}}
    geometry = {"type": "MultiPoint", "coordinates": UTM, "crs": crs}
    (tmp_path / "a.json").write_text(json.dumps({"type": "Feature", "geometry": geometry}))
    np.testing.assert_allclose(read_devices(tmp_path / "a.json").coordinates, DEGREES, atol=1e-8)


@pytest.mark.parametrize("name", ["site.shp", "site.gpkg"])
def test_fields_and_heights_that_are_not_used_are_named(tmp_path, name):
    both = struct.pack("<BII", 1, 1004, 2) + b"".join(wkb((*point, 30)) for point in UTM)
    devices = read_devices(save(tmp_path / name, [both], kind="MultiPoint Z", power_w=[0.1], gap=[np.nan]))
    assert devices.ids == ("Café-1", "Café-2")
    np.testing.assert_allclose(devices.coordinates, DEGREES, atol=1e-8)
    assert devices.warnings[0].endswith("not used: 'power_w', the heights of the points.")


def test_one_layer_holds_the_devices(tmp_path):
    file = save(tmp_path / "site.gpkg", [LINE], kind="LineString", layer="roads")
    with pytest.raises(InputError, match="no layer of points, only 'roads'"):
        read_devices(file)
    assert "left out: ['roads']" in read_devices(save(file, layer="sensors")).warnings[0]
    with pytest.raises(InputError, match=r"the layers .*'wells'.* all hold points"):
        read_devices(save(file, layer="wells"))


def test_the_edits_to_a_geopackage_that_is_still_open_are_read(tmp_path):
    with closing(sqlite3.connect(file := save(tmp_path / "site.gpkg"), isolation_level=None)) as editor:
        editor.executescript("PRAGMA journal_mode = WAL; DELETE FROM site WHERE name = 'b'")
        assert read_devices(file).ids == read_devices(copied(file)).ids == ("Café",)


def test_missing_side_files_are_named(tmp_path):
    file = without(".dbf")(without(".prj")(save(tmp_path / "site.shp", [(8.5, 47.1)], "EPSG:4326")))
    devices = read_devices(file)
    assert devices.coordinates.tolist() == [[47.1, 8.5]]
    assert all(ending in " ".join(devices.warnings) for ending in (".prj", ".dbf"))
    with pytest.raises(InputError, match=r"no readable \.prj file, and its points are not in degrees"):
        read_devices(without(".prj")(save(file)))
    with pytest.raises(InputError, match=r"name the \.shp"):
        read_devices(file.with_suffix(".dbf"))


@pytest.mark.parametrize("name", ["site.shp", "site.dbf", "site.prj", "site.gpkg"])
def test_a_truncated_file_is_refused(tmp_path, name):
    file = save(tmp_path / ("site.gpkg" if name == "site.gpkg" else "site.shp"))
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) * 4 // 5])
    with pytest.raises(InputError, match=r"truncated|no readable \.prj"):
        read_devices(file)


@pytest.mark.parametrize(("shape", "message"), [(None, "has no position"), (LINE, "must be a point")])
def test_a_feature_that_is_no_point_is_refused(tmp_path, shape, message):
    with pytest.raises(InputError, match=f"feature 2: .*{message}"):
        read_devices(save(tmp_path / "site.gpkg", [UTM[0], shape], kind="Unknown"))


def test_a_file_that_only_points_at_other_data_is_not_followed(tmp_path):
    source = f"<SrcDataSource>{save(tmp_path / 'other.gpkg')}</SrcDataSource>"
    layer = f'<OGRVRTDataSource><OGRVRTLayer name="other">{source}</OGRVRTLayer></OGRVRTDataSource>'
    (tmp_path / "site.gpkg").write_text(layer)
    for file in (tmp_path / "site.gpkg", shutil.copy(tmp_path / "site.gpkg", tmp_path / "site.vrt")):
        with pytest.raises(InputError):
            read_devices(file)


def test_gdal_is_not_imported_for_other_files():
    code = "import sys, uavfl.formats.sites.reading; sys.exit(bool({'pyogrio', 'pyproj'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_run_on_a_shapefile_goes_on_without_it(tmp_path, no_figures):
    (maps := tmp_path / "maps").mkdir()
    site = {"devices.file": save(maps / "site.shp"), "devices.count": 2, "strategy": "static", "rounds": 1}
    uavfl.run(None, toys.SETTINGS | site, out=tmp_path / "first", progress=False, report=False)
    shutil.rmtree(maps)
    uavfl.resume(tmp_path / "first", {"rounds": 2}, progress=False, report=False)
    assert "2 devices" in uavfl.report(tmp_path / "first").read_text(encoding="utf-8")
    assert json.loads((tmp_path / "first" / "site.json").read_text())["ids"] == ["Café", "b"]
    again = uavfl.run(tmp_path / "first" / "config.toml", out=tmp_path / "again", progress=False).folder
    assert (again / "site.json").read_text() == (tmp_path / "first" / "site.json").read_text()
