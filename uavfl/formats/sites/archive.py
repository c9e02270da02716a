"""Unpacking the zip archives that workbooks, KMZ files and zipped Shapefiles are, within a limit."""

import io
import zipfile
from collections.abc import Callable
from pathlib import Path

from uavfl.core.errors import InputError
from uavfl.formats.text import file_error

MAX_UNPACKED_BYTES = 10_000_000
TOO_LARGE = f"unpacked, it is larger than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB"

_DAMAGED = "the workbook, KMZ file or zip archive is damaged or truncated; save it again, or as CSV"
# Of these, zipfile unpacks no more than it is asked for. A few bytes of bzip2 or LZMA could fill the memory.
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


def unpack(data: bytes, path: Path, wanted: Callable[[str], bool]) -> list[tuple[str, bytes]]:
    """Return the name and the content of each member whose name is wanted."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = [part for part in archive.infolist() if wanted(part.filename)]
            if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
                raise file_error(path, None, f"{TOO_LARGE}; save the devices alone")
            if any(part.compress_type not in _BOUNDED_METHODS or part.flag_bits & 1 for part in parts):
                raise file_error(path, None, "it has a password or an unusual compression; save it without")
            return [(part.filename, archive.open(part).read(part.file_size + 1)) for part in parts]
    except InputError:
        raise
    except Exception as error:  # A damaged archive raises whatever zipfile or zlib does.
        raise file_error(path, None, _DAMAGED) from error
