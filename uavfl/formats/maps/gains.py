"""A file of traced or measured gains: NumPy's .npz, with `gain_db`, `east_m`, `north_m` and `altitude_m`."""

import io
import zipfile
import zlib
from pathlib import Path

import numpy as np

from uavfl.core.arrays import Matrix, Vector
from uavfl.formats.text import file_error, read_bytes

MAX_BYTES = 1_000_000_000
NAMES = ("gain_db", "east_m", "north_m", "altitude_m")


def read_gains(path: Path) -> tuple[Matrix, Vector, Vector, float]:
    """Return the amplitudes, north by east by devices, and then the two axes and the altitude."""
    gain_db, east_m, north_m, altitude_m = _arrays(path)
    for name, axis in (("east_m", east_m), ("north_m", north_m)):
        if axis.ndim != 1 or len(axis) < 2 or not np.isfinite(axis).all() or (np.diff(axis) <= 0).any():
            raise file_error(path, None, f"{name} must be a row of at least two ascending numbers")
    if gain_db.shape[1:] != (len(north_m), len(east_m)):
        wanted = f"devices × north × east, which is devices × {len(north_m)} × {len(east_m)}"
        raise file_error(path, None, f"gain_db has the shape {gain_db.shape}, but it must be {wanted}")
    if altitude_m.size != 1:
        raise file_error(path, None, "altitude_m must be one number")
    if np.isnan(gain_db).any():
        raise file_error(path, None, "gain_db holds NaN; fill those points in, or write -inf for no signal")
    if gain_db.max(initial=-np.inf) >= 0:
        cause = f"gain_db reaches {gain_db.max():g}, but a gain is negative in dB"
        raise file_error(path, None, f"{cause}; these may be losses, or ratios that are not in dB")
    return np.ascontiguousarray(np.moveaxis(10 ** (gain_db / 20), 0, 2)), east_m, north_m, altitude_m.item()


def _arrays(path: Path) -> list[Matrix]:
    content = io.BytesIO(read_bytes(path, MAX_BYTES))
    try:
        with zipfile.ZipFile(content) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise file_error(path, None, f"its arrays are larger than the limit of {MAX_BYTES:,} bytes")
        content.seek(0)
        with np.load(content) as stored:
            arrays = {name: stored[name] for name in NAMES if name in stored}
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError) as error:
        raise file_error(
            path, None, "it is not a whole .npz file of numbers, as numpy.savez writes"
        ) from error
    if lacking := [name for name in NAMES if name not in arrays or arrays[name].dtype.kind not in "fiu"]:
        raise file_error(path, None, f"it needs real numbers under {', '.join(lacking)}")
    return [arrays[name].astype(float) for name in NAMES]
