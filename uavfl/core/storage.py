"""Writing files so that a kill or a full disk leaves either the old one or the new."""

import csv
import errno
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from uavfl.core.errors import RunError


@contextmanager
def replacing(file: Path) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `file` only once it is whole and on the disk."""
    partial = file.with_name(f".{file.name}.partial")
    try:
        with partial.open("wb") as stream:
            yield stream
            _sync(stream)
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def naming_disk_faults() -> Iterator[None]:
    """Turn a failure to write into a `RunError`."""
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        raise RunError(f"{'The disk is full' if is_full else 'A file operation failed'}: {error}.") from error


def write_text(file: Path, text: str) -> None:
    """Replace a text file."""
    with replacing(file) as stream:
        stream.write(text.encode())


def write_json(file: Path, value: Any) -> None:
    """Replace a JSON file."""
    write_text(file, json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def write_rows(file: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Replace a CSV file."""
    write_text(file, _csv(columns, [{name: name for name in columns}, *rows]))


def append_rows(file: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Add to a CSV file. A kill may leave half a line, which `read_rows` skips."""
    with file.open("ab") as stream:
        stream.write(_csv(columns, rows).encode())
        _sync(stream)


def read_header(file: Path) -> list[str]:
    """Return the columns of a CSV file of ours; none if there is no file yet."""
    if not file.exists():
        return []
    with file.open(encoding="utf-8-sig", newline="") as stream:
        return next(csv.reader(stream), [])


def read_rows(file: Path) -> list[dict[str, str]]:
    """Return the finished rows of a CSV file of ours; none if there is no file yet."""
    text = file.read_bytes().decode("utf-8-sig", "replace") if file.exists() else ""
    return list(csv.DictReader(io.StringIO(text[: text.rfind("\n") + 1], newline="")))


def _csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    return "".join(_line(columns, row) for row in rows)


def _line(columns: Sequence[str], row: Mapping[str, Any]) -> str:
    # The writer quotes only the characters of its own line end, and a bare carriage return starts a row.
    csv.DictWriter(text := io.StringIO(), columns, lineterminator="\r\n").writerow(row)
    return text.getvalue().removesuffix("\r\n") + "\n"


def _sync(stream: IO[bytes]) -> None:
    stream.flush()
    os.fsync(stream.fileno())
