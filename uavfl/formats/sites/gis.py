"""Reading devices from a Shapefile or a GeoPackage, by GDAL.

GDAL takes some paths for addresses, and some contents for orders to fetch other data. So it gets only private
copies, under names of ours, of files that begin as these two formats do.
"""

import math
import struct
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from uavfl.core.errors import InputError
from uavfl.core.settings import MAX_DEVICES
from uavfl.formats.sites.header import TOO_MANY_DEVICES
from uavfl.formats.sites.listing import Listing, is_id_column
from uavfl.formats.sites.points import Points
from uavfl.formats.sites.systems import WGS_84
from uavfl.formats.text import file_error, read_bytes, shown

SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")

_SHAPEFILE, _SQLITE = struct.pack(">i", 9994), b"SQLite format 3\0"
_POINT, _MULTIPOINT, _HAS_HEIGHT = 1, 4, 1 << 31  # In well-known binary (WKB), as GDAL writes it.


class _Layer(NamedTuple):
    file: Path
    own_name: str
    name: str
    geometry: str | None


def is_gis(data: bytes) -> bool:
    """Return whether a file begins as a Shapefile or a GeoPackage does."""
    return data.startswith(_SHAPEFILE) or (data.startswith(_SQLITE) and data[68:70] == b"GP")


def is_gis_member(name: str) -> bool:
    """Return whether a member of an archive is a part of a Shapefile, or a GeoPackage."""
    member = PurePosixPath(name.lower())
    return member.suffix in (".shp", ".gpkg", *SHAPEFILE_PARTS) and not member.name.startswith("._")


def side_files(path: Path) -> dict[str, Path]:
    """Return the files that belong with this one, by what follows the stem in their names.

    A GeoPackage that is open in a GIS keeps its latest edits in one.
    """
    endings = SHAPEFILE_PARTS if path.suffix.lower() == ".shp" else (f"{path.suffix}-wal",)
    spellings = ((end, path.with_name(path.stem + own)) for end in endings for own in (end.upper(), end))
    return {ending: file for ending, file in spellings if file.is_file()}


def gis_files(data: bytes, path: Path, max_bytes: int) -> dict[str, bytes]:
    """Return a file and its side files as `gis_listing` takes them."""
    sides = {path.stem + ending: read_bytes(file, max_bytes) for ending, file in side_files(path).items()}
    return {path.name: data} | sides


def gis_listing(files: Mapping[str, bytes], path: Path) -> Listing:
    """Return the devices in the one layer of points among these files."""
    mains = [name for name, data in files.items() if is_gis(data) and not name.lower().endswith(".shx")]
    if not mains:
        raise file_error(
            path, None, "there is no whole Shapefile or GeoPackage in it; the .shp holds the points"
        )
    with tempfile.TemporaryDirectory() as folder, _gdal(path) as complaints:
        copies = {name: _copy(name, files, Path(folder, str(number))) for number, name in enumerate(mains)}
        layers = [layer for name, file in copies.items() for layer in _layers(name, file)]
        layer = _layer_of_points(layers, path)
        listing = _listing(layer, path)
    notes = [text.replace(str(layer.file), layer.name).rstrip(".") for text in complaints]
    if left_out := [
        other.name for other in layers if other is not layer and other.own_name != "layer_styles"
    ]:
        notes.append(f"only the layer {shown(layer.name)} holds devices; left out: {shown(left_out)}")
    return listing._replace(notes=(*listing.notes, *notes))


@contextmanager
def _gdal(path: Path) -> Iterator[list[str]]:
    """Turn GDAL's errors into ours. On leaving, the list holds its warnings."""
    import pyogrio  # Only GIS files pay for the import.

    complaints: list[str] = []
    before = pyogrio.get_gdal_config_option("SHAPE_RESTORE_SHX")
    pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": True})  # The .shx is only an index of the .shp.
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield complaints
    except InputError:
        raise
    except Exception as error:  # A damaged file raises whatever GDAL or the decoding of its text does.
        cause = "the Shapefile or GeoPackage is damaged or truncated; export it again"
        raise file_error(path, None, cause) from error
    finally:
        pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": before})
    of_the_file = (one for one in caught if one.category in (UserWarning, RuntimeWarning))
    complaints += list(dict.fromkeys(str(one.message)[:200] for one in of_the_file))[:5]


def _copy(name: str, files: Mapping[str, bytes], stem: Path) -> Path:
    own_stem, data = name.removesuffix(PurePosixPath(name).suffix).lower(), files[name]
    if data.startswith(_SHAPEFILE):
        if len(data) < 2 * int.from_bytes(data[24:28]):  # It states its length, in pairs of bytes.
            raise EOFError
        main, sides = ".shp", {own_stem + ending: ending for ending in SHAPEFILE_PARTS}
    else:
        main, sides = ".gpkg", {f"{name.lower()}-wal": ".gpkg-wal"}
    for other, content in files.items():
        if ending := sides.get(other.lower()):
            stem.with_suffix(ending).write_bytes(content)
    stem.with_suffix(main).write_bytes(data)
    return stem.with_suffix(main)


def _layers(name: str, file: Path) -> list[_Layer]:
    import pyogrio

    layers = pyogrio.list_layers(file)
    return [_Layer(file, own, name if file.suffix == ".shp" else own, geometry) for own, geometry in layers]


def _layer_of_points(layers: list[_Layer], path: Path) -> _Layer:
    found = [layer for layer in layers if "Point" in (layer.geometry or "")]
    found = found or [layer for layer in layers if layer.geometry == "Unknown"]
    if len(found) > 1:
        names = shown([layer.name for layer in found])
        raise file_error(path, None, f"the layers {names} all hold points; export the devices' layer alone")
    if not found:
        kinds = ", ".join(f"{shown(layer.name)} ({layer.geometry or 'a table'})" for layer in layers[:6])
        raise file_error(path, None, "it has no layer of points" + (f", only {kinds}" if kinds else ""))
    return found[0]


def _listing(layer: _Layer, path: Path) -> Listing:
    import pyogrio

    info = pyogrio.read_info(layer.file, layer=layer.own_name)
    meta, keys, shapes, columns = pyogrio.raw.read(
        layer.file,
        layer=layer.own_name,
        max_features=MAX_DEVICES + 1,
        return_fids=True,
        datetime_as_string=True,
    )
    if len(shapes) > MAX_DEVICES:
        raise file_error(path, None, TOO_MANY_DEVICES)
    fields = dict(zip(meta["fields"], columns, strict=True))
    if is_id_column(key := info["fid_column"] or ""):
        fields[key] = keys
    system = meta["crs"] if meta["crs"] and '["Undefined ' not in meta["crs"][:30] else None
    points = Points(path)
    for number, shape in enumerate(shapes):
        place = f"feature {number + 1}"
        own = _points(shape, place, path)
        values = {name: _text(column[number]) for name, column in fields.items()}
        points.add(place, values, own, system or WGS_84)
    listing = points.listing()
    notes = []
    if system is None:
        lacks = (
            "the Shapefile has no readable .prj file"
            if layer.file.suffix == ".shp"
            else "it names no coordinate system"
        )
        if (abs(listing.coordinates) > (180, 90)).any():
            raise file_error(
                path, None, f"{lacks}, and its points are not in degrees; export it with its system"
            )
        notes.append(f"{lacks}, so its points are read as WGS 84 degrees")
    if layer.file.suffix == ".shp" and not fields:
        notes.append("the Shapefile has no readable .dbf file, so its devices are numbered")
    if len(shapes) < info["features"]:
        notes.append(
            f"{info['features'] - len(shapes):,} of its features are deleted or damaged, and left out"
        )
    return listing._replace(notes=(*listing.notes, *notes))


def _points(shape: bytes | None, place: str, path: Path) -> list[tuple[float, ...]]:
    """Return x, y and any height of each point in a geometry."""
    found: list[tuple[float, ...]] = []
    if shape:
        (code,) = struct.unpack_from("<I", shape, 1)
        if code & ~_HAS_HEIGHT not in (_POINT, _MULTIPOINT):
            raise file_error(path, place, "it is a line or a shape, and a device must be a point")
        point = "<5x3d" if code & _HAS_HEIGHT else "<5x2d"
        found += struct.iter_unpack(point, shape if code & ~_HAS_HEIGHT == _POINT else shape[9:])
    if not found or not all(abs(part) < 1e100 for own in found for part in own[:2]):
        raise file_error(path, place, "it has no position")
    return found


def _text(value: Any) -> str:
    if isinstance(value, float):  # A column of whole numbers becomes one of floats if a cell is empty.
        return "" if math.isnan(value) else str(value).removesuffix(".0")
    text = "" if value is None else str(value)
    with suppress(UnicodeError):  # Without a .cpg file, GDAL takes UTF-8 for Latin-1.
        return text.encode("latin-1").decode()
    return text
