"""A run's own copies of its map and its gains. They are fingerprinted, so that a change is noticed."""

import hashlib
from dataclasses import replace
from pathlib import Path

from uavfl.channel.real_place import load_gains, with_mast
from uavfl.channel.site import Site
from uavfl.channel.surface import Surface
from uavfl.core import storage
from uavfl.core.errors import InputError
from uavfl.formats.maps.window import Heights
from uavfl.server.config.settings import Settings

COPIES = {"radio.map": "map.tif", "radio.gains-file": "gains.npz"}


def copy_place(folder: Path, settings: Settings, site: Site) -> dict[str, str]:
    """Write the gains, and the part of the map that is used. Return each copy's fingerprint, by its key."""
    contents = {}
    if surface := site.surface:
        from uavfl.formats.maps.raster import geotiff_bytes  # It brings GDAL.

        heights = Heights(surface.heights_m, surface.west_m, surface.south_m, surface.cell_m, surface.credit)
        contents["radio.map"] = geotiff_bytes(heights, site.origin)
    if settings.radio.gains_file:
        contents["radio.gains-file"] = Path(settings.radio.gains_file).read_bytes()
    for key, content in contents.items():
        with storage.replacing(folder / COPIES[key]) as stream:
            stream.write(content)
    return {key: hashlib.sha256(content).hexdigest() for key, content in contents.items()}


def with_copies(site: Site, folder: Path, settings: Settings, fingerprints: dict[str, str]) -> Site:
    """Return a stored site with its mast, its map and its gains."""
    for key, fingerprint in fingerprints.items():
        file = folder / COPIES[key]
        if not file.is_file() or hashlib.sha256(file.read_bytes()).hexdigest() != fingerprint:
            raise InputError(f"{file} is missing, or differs from the {key} that the run began with.")
    if "radio.map" in fingerprints:
        from uavfl.formats.maps.raster import read_geotiff

        site = replace(site, surface=Surface(*read_geotiff(folder / COPIES["radio.map"])))
    if "radio.gains-file" in fingerprints:
        file = folder / COPIES["radio.gains-file"]
        site = replace(site, gains=load_gains(file, len(site.ids), settings.flight.altitude_m))
    return with_mast(site, settings.mast)
