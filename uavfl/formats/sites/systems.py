"""From any coordinate system to WGS 84, by PROJ and with no network."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from uavfl.core.arrays import Matrix
from uavfl.formats.sites.listing import Listing, quoted
from uavfl.formats.text import file_error

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

WGS_84 = "EPSG:4326"
MAX_SYSTEMS = 10
LONGEST_DEFINITION = 20_000
ROUGH_M = 5
AREA_MARGIN_DEG = 1

_DEFINITION = re.compile(r"(?i)\w+:|\w+\s*\[|\+proj=")
_EXPORT = f"export it in WGS 84 ({WGS_84})"


@lru_cache(maxsize=64)
def find_system(name: str) -> "CRS | None":
    """Return the system of latitudes or of a map grid that has this code, definition or exact name."""
    from pyproj import CRS  # Only files that name a system pay for the import.
    from pyproj.exceptions import CRSError

    if code := re.fullmatch(r"(?i)(?:epsg[\s:_-]*)?(\d{4,6})(?:\.0)?", name):
        name = f"EPSG:{code[1]}"
    with suppress(CRSError, UnicodeError):
        if len(name) <= LONGEST_DEFINITION and re.search("[A-Za-z]", name):
            system = CRS.from_user_input(name)
            # PROJ also finds a name by a part of it, which would be a guess.
            is_meant = _DEFINITION.match(name) or _letters(name) == _letters(system.name)
            if is_meant and (system.is_geographic or system.is_projected):
                return system
    return None


@lru_cache(maxsize=64)
def utm_system(number: int, is_south: bool, datum: str = WGS_84) -> str:
    """Return the code or the definition of a UTM zone on a system of latitudes, such as NAD27."""
    from pyproj.crs import ProjectedCRS
    from pyproj.crs.coordinate_operation import UTMConversion

    base, hemisphere = find_system(datum), "S" if is_south else "N"
    if base is None or base.name == "WGS 84":
        return f"EPSG:{(32700 if is_south else 32600) + number}"
    name = f"{base.name} / UTM zone {number}{hemisphere}"
    return ProjectedCRS(UTMConversion(str(number), hemisphere), name, geodetic_crs=base).to_wkt()


def in_wgs_84(listing: Listing, path: Path) -> Listing:
    """Return a listing that has `systems` in latitude and longitude, with notes of what is in doubt."""
    names = dict.fromkeys(listing.systems)
    if len(names) > MAX_SYSTEMS:
        raise file_error(path, None, f"it has more coordinate systems than the limit of {MAX_SYSTEMS}")
    degrees, notes = listing.coordinates[:, ::-1].copy(), list(listing.notes)
    for name in (name for name in names if name != WGS_84):
        rows = [number for number, own in enumerate(listing.systems) if own == name]
        if (system := find_system(name)) is None:
            cause = f"the coordinate system {quoted(name)} is unknown, or is not one of the Earth's surface"
            raise file_error(path, listing.places[rows[0]], f"{cause}; {_EXPORT}")
        degrees[rows], accuracy_m = _transform(listing.coordinates[rows], system, path)
        for row in rows:
            if not np.isfinite(degrees[row]).all():
                x, y = listing.coordinates[row]
                cause = f"({x:.10g}, {y:.10g}) is no place in the coordinate system {quoted(system.name)}"
                raise file_error(path, listing.places[row], cause)
        notes += _doubts(system, degrees[rows[0]], accuracy_m)
    return listing._replace(coordinates=degrees, in_degrees=True, notes=tuple(notes), systems=())


def _letters(name: str) -> str:
    return re.sub(r"[\W_]|19(?=\d\d\b)", "", name.casefold())


def _transform(points: Matrix, system: "CRS", path: Path) -> tuple[Matrix, float]:
    """Return latitudes and longitudes, and their accuracy, which is negative if it is not known."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        with offline():
            transformer = Transformer.from_crs(system, WGS_84, always_xy=True)
            lon, lat = transformer.transform(points[:, 0].tolist(), points[:, 1].tolist())
            return np.column_stack([lat, lon]), _accuracy_m(transformer)
    except ProjError:
        cause = f"the coordinate system {quoted(system.name)} can't be converted; {_EXPORT}"
        raise file_error(path, None, cause) from None


def _accuracy_m(transformer: "Transformer") -> float:
    from pyproj.exceptions import ProjError

    with suppress(ProjError):  # There is a last operation only if there were several to choose from.
        return transformer.get_last_used_operation().accuracy
    return transformer.accuracy


@contextmanager
def offline() -> Iterator[None]:
    """With PROJ_NETWORK=ON, which conda sets, PROJ would download the grids that shift a datum."""
    from pyproj import network

    was_enabled = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(was_enabled)


def _doubts(system: "CRS", point: Matrix, accuracy_m: float) -> Iterator[str]:
    name, (lat, lon) = quoted(system.name), point
    if area := system.area_of_use:
        width = (area.east - area.west) % 360 or 360
        is_abreast = area.south - AREA_MARGIN_DEG <= lat <= area.north + AREA_MARGIN_DEG
        if not is_abreast or (lon - area.west + AREA_MARGIN_DEG) % 360 > width + 2 * AREA_MARGIN_DEG:
            yield (
                f"latitude {lat:.2f}, longitude {lon:.2f} is outside the area of {name}, so the coordinate "
                "system may be the wrong one, or x and y may be swapped"
            )
    if accuracy_m < 0:
        yield f"the shift from the datum of {name} to WGS 84 is not known, so the whole site may be displaced"
    elif accuracy_m > ROUGH_M:
        yield f"the shift from the datum of {name} to WGS 84 is accurate to about {accuracy_m:g} m"
