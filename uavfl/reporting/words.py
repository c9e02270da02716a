"""Names, values and counts as text."""

from collections.abc import Iterable
from pathlib import PurePath
from typing import Any


def printable(text: str) -> str:
    """Return text on one line, with control characters spelt out so that no terminal obeys them."""
    return "".join(c if c.isprintable() else escaped(c) for c in " ".join(text.split()))


def escaped(character: str) -> str:
    """Return a character as Python would spell it in ASCII."""
    return character.encode("unicode_escape").decode()


def shortened(text: str, length: int) -> str:
    """Cut out the middle of a long text. The ends are where two names or paths tend to differ."""
    half = length // 2
    return text if len(text) <= length else f"{text[: half - 1]}…{text[-half:]}"


def setting_text(value: Any) -> str:
    """Return a setting's value as `--set` would take it."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, float) else printable(str(value))


def brief_text(value: Any) -> str:
    """Return a setting's value for a figure or a table, which has room only for the end of a path."""
    path = PurePath(text := setting_text(value))
    return "/".join(path.parts[-2:]) if path.is_absolute() and len(path.parts) > 3 else text


def counted(count: int, noun: str) -> str:
    """Return "1 round" or "2 rounds"."""
    plural = f"{noun[:-1]}ies" if noun.endswith("y") else f"{noun}es" if noun.endswith("s") else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"


def listed(texts: Iterable[str], conjunction: str) -> str:
    """Return one or more texts as a list in a sentence, such as "a, b and c"."""
    *others, last = texts
    return f"{', '.join(others)} {conjunction} {last}" if others else last
