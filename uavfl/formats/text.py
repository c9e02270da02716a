"""Text, JSON, TOML and CSV cells, with errors that name the file, the line and the cause."""

import json
import re
import reprlib
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from uavfl.core.errors import InputError
from uavfl.formats.decoding import UNREADABLE, decode

MAX_FILE_BYTES = 32_000_000
MAX_TOML_BYTES = 100_000
MAX_TOML_DEPTH = 20
UNKNOWN_CODE_PAGE = "is in an unknown code page; save the file as UTF-8"

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_TOO_DEEP = "it is nested too deeply"
_BACKSLASH = "a backslash between double quotes is an escape; write a path with / or in 'single quotes'"
_QUOTED_BACKSLASH = re.compile(r'^[^#\'"\n]*"[^"\n]*\\', re.MULTILINE)
_JSON_TOKEN = re.compile(r'("(?:[^"\\]|\\.)*+")(\s*:)?|[{}]')


def file_error(path: Path, place: str | int | None, cause: str) -> InputError:
    """Return the error for a fault in a file. `place` is a line's number, or words such as "feature 3"."""
    place = f"line {place}" if isinstance(place, int) else place
    return InputError(f"{path}, {place}: {cause}." if place else f"{path}: {cause}.")


def shown(value: object) -> str:
    """Return a value from a file in a form that is short and safe to print."""
    return reprlib.repr(value)


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """Return a file's bytes. One that is too large is refused unread."""
    try:
        if path.is_dir():
            raise IsADirectoryError(None, "it is a folder, not a file")
        if path.stat().st_size <= max_bytes:
            with path.open("rb") as file:
                data = file.read(max_bytes + 1)  # A pipe does not tell its size.
            if len(data) <= max_bytes:
                return data
    except FileNotFoundError:
        raise file_error(path, None, "there is no such file") from None
    except (OSError, ValueError) as error:
        raise file_error(path, None, f"can't be read: {getattr(error, 'strerror', error)}") from None
    raise file_error(path, None, f"the file is larger than the limit of {max_bytes / 1e6:g} MB")


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Return a file's text, from UTF-8, UTF-16 or a Windows code page, with newlines as line ends."""
    return decode(read_bytes(path, max_bytes))


def read_json(path: Path, max_bytes: int = MAX_FILE_BYTES) -> Any:
    """Return the value in a JSON file."""
    return parse_json(read_text(path, max_bytes), path)


def parse_json(text: str, path: Path) -> Any:
    """Return the value in the text of a JSON file. A repeated key is refused, as one value would be lost."""
    if not text.strip():
        raise file_error(path, None, "the file is empty")
    try:
        return json.loads(text, object_pairs_hook=_unique_keys)
    except KeyError:
        key = next(_repeated_keys(text))
        raise file_error(path, _line_of(key), f"the key {shown(json.loads(key[1]))} is given twice") from None
    except json.JSONDecodeError as error:
        raise file_error(path, error.lineno, f"not valid JSON: {_json_fault(error)}") from None
    except (RecursionError, ValueError) as error:
        raise _beyond_the_parser(path, error) from None


def read_toml(path: Path) -> dict[str, Any]:
    """Return the table in a TOML file. Strings with control characters are taken for mistyped paths."""
    text = read_text(path, MAX_TOML_BYTES)
    # The parser's memory grows with the square of the number of parts in a dotted key.
    if deep := re.search(rf"""(?:\.[\w"' -]++){{{MAX_TOML_DEPTH}}}[^\n=\]]*+[=\]]""", text):
        raise file_error(path, _line_of(deep), _TOO_DEEP)
    try:
        table = tomllib.loads(text)
        strings = "".join(_strings(table))
    except tomllib.TOMLDecodeError as error:
        raise file_error(path, *_toml_fault(str(error), text.split("\n"))) from None
    except (RecursionError, ValueError) as error:
        raise _beyond_the_parser(path, error) from None
    if re.search(r"[\b\t\n\f\r]", strings) and (backslash := _QUOTED_BACKSLASH.search(text)):
        raise file_error(path, _line_of(backslash), _BACKSLASH)
    if UNREADABLE in strings:
        line = _line_of(re.search(f"^[^#\n]*{UNREADABLE}", text, re.MULTILINE))
        raise file_error(path, line, f"the text {UNKNOWN_CODE_PAGE}")
    return table


def _line_of(match: re.Match[str] | None) -> int | None:
    return match.string.count("\n", 0, match.start()) + 1 if match else None


def _beyond_the_parser(path: Path, error: Exception) -> InputError:
    return file_error(path, None, _TOO_DEEP if isinstance(error, RecursionError) else "a number is too long")


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(table := dict(pairs)) < len(pairs):
        raise KeyError
    return table


def _repeated_keys(text: str) -> Iterator[re.Match[str]]:
    """Find where keys repeat, which the parser does not tell its hook."""
    objects: list[set[str]] = []
    for token in _JSON_TOKEN.finditer(text):
        if token[0] == "{":
            objects.append(set())
        elif token[0] == "}":
            objects.pop()
        elif token[2]:
            if (key := json.loads(token[1])) in objects[-1]:
                yield token
            objects[-1].add(key)


def _json_fault(error: json.JSONDecodeError) -> str:
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :].strip()
    if not rest or error.msg.startswith("Unterminated"):
        return "it ends too soon, so the file may be truncated"
    if before.endswith(UNREADABLE):
        return f"the text {UNKNOWN_CODE_PAGE}"
    if before.endswith(",") and rest[0] in "]}":
        return "a comma follows the last item"
    if rest.startswith(("//", "/*", "#")):
        return "comments are not allowed"
    return f"{error.msg.removesuffix(' at').lower()} at {shown(rest[:20])}"


def _toml_fault(message: str, lines: list[str]) -> tuple[int, str]:
    found = re.search(r"\(at line (\d+)", message)
    number = int(found[1]) if found else len(lines)
    line, reason = lines[number - 1].strip(), message.rpartition(" (at ")[0]
    if _QUOTED_BACKSLASH.search(line):
        return number, _BACKSLASH
    if "\N{NO-BREAK SPACE}" in line:
        return number, "it holds a no-break space, as text copied from a web page does; type it again"
    if reason.startswith(("Cannot", "Duplicate")):
        return number, f"{shown(line.partition('=')[0].strip())} is given twice"
    if reason == "Invalid value":
        return number, f'the value in {shown(line)} is not valid TOML; text needs "straight quotes"'
    if re.search(r"=\s*-?\d+,\d", line):
        return number, f"write the number in {shown(line)} without a comma"
    return number, f"not valid TOML: {reason[:1].lower()}{reason[1:]}"


def _strings(value: Any, depth: int = 0) -> Iterator[str]:
    if depth > MAX_TOML_DEPTH:
        raise RecursionError
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item, depth + 1)


def text_cell(value: str) -> str:
    """Return the value, behind an apostrophe if a spreadsheet would run it as a formula.

    Quoting is left to the CSV writer. Numbers should not pass through here, as negative ones become text.
    """
    is_formula = value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value
