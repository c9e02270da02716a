"""Numbers and angles as people type them. Which mark is the decimal one is for the caller to settle."""

import re

DECIMAL_MARKS = (".", ",")
HEMISPHERES = {"lat": {"N": 1, "S": -1}, "lon": {"E": 1, "W": -1}}
LONGEST_NUMBER = 60
PLAIN_NUMBER = r"[-+]?(?:\d++(?:\.\d*+)?|\.\d++)(?:[eE][-+]?\d++)?"

_PLAIN = str.maketrans("−–－＋．，\u00a0\u202f\u2009’′″”º˚", "---+.,   ''\"\"°°", "\u200b\u200e\u200f\ufeff")
_GROUPING = {".": ", '", ",": ". '"}
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, grouping in _GROUPING.items()
}
_ANGLE = re.compile(
    r"""(?P<before>[-+NSEW]?)\s*(?P<degrees>[\d.,]+)\s*
    (?:°\s*(?:(?P<minutes>[\d.,]+(?:E[-+]\d+)?)\s*'\s*(?:(?P<seconds>[\d.,]+(?:E[-+]\d+)?)\s*(?:"|''))?)?)?\s*(?P<after>[NSEW]?)""",
    re.VERBOSE,
)
# As GPS receivers and surveys write it, with some or all of the signs left out: N50 06.000, 47:10:12N.
_UNSIGNED_ANGLE = re.compile(
    r"""([-+NSEW]?)\s*(\d{1,3})[°:\s]+(\d\d?(?:[.,]\d*)?)(?:[':\s]+(\d\d?(?:[.,]\d*)?)\s*"?|'?)\s*([NSEW]?)"""
)
_TIME = re.compile(r"[012]?\d(?::\d\d){1,2}")


def parse_coordinate(text: str, axis: str, mark: str) -> float | None:
    """Return a cell's value with this decimal mark, or None if it has none. Angles may be as 48°07'24"N."""
    if len(text) > LONGEST_NUMBER:
        return None
    text = plain(text)
    if axis not in HEMISPHERES:
        return _number(text, mark)
    if any(other in text for other in DECIMAL_MARKS if other != mark):  # No angle reaches a thousand.
        return None
    number = None if " " in text or "'" in text else _number(text, mark)
    return _angle(text.upper(), HEMISPHERES[axis], mark) if number is None else number


def parse_cell(text: str, axis: str, mark: str) -> float | None:
    """As `parse_coordinate`, for text that is known to hold one coordinate, so that a space parts no two."""
    value = parse_coordinate(text, axis, mark)
    if value is None and axis in HEMISPHERES and len(text) <= LONGEST_NUMBER:
        return parse_coordinate(with_signs(plain(text)), axis, mark)
    return value


def with_signs(angle: str) -> str:
    """Return an angle such as 47 10 12 N, 47-10-12N or 47d10m12s North as 47°10'12"N."""
    angle = re.sub(r"(?i)(n|s)(?:orth|outh)|(e|w)(?:ast|est)", r"\1\2", angle)
    # Only in lower case, as the S of 47D10M12S may be the south.
    angle = re.sub(r"(\d)\s*d\s*(\d+)\s*m\s*([\d.,]+)\s*s", r"\1°\2'\3''", angle)
    angle = re.sub(r"(?<=\d)\s*(?:DEGREES|DEG|D)(?![A-Z])", "°", angle.upper())
    if re.search("^[NSEW]|[NSEW]$", angle):  # Without a hemisphere, hyphens may be those of a date.
        angle = re.sub(r"(?<=\d)-(?=\d)", ":", angle)
    if not (parts := _UNSIGNED_ANGLE.fullmatch(angle)):
        return angle
    before, degrees, minutes, seconds, after = parts.groups()
    return f"{before}{degrees}°{minutes}'" + (f'{seconds}"' if seconds else "") + after


def plain(text: str) -> str:
    """Return the text with a word processor's minus signs, primes and spaces as a keyboard's."""
    return text.translate(_PLAIN)


def is_number(text: str) -> bool:
    """Return whether a cell could be a coordinate of any kind."""
    axes = ("x", *HEMISPHERES)
    parse = parse_coordinate if _TIME.fullmatch(text) else parse_cell
    return any(parse(text, axis, mark) is not None for axis in axes for mark in DECIMAL_MARKS)


def _number(text: str, mark: str) -> float | None:
    if not _NUMBERS[mark].fullmatch(text):
        return None
    return float(re.sub(f"[{_GROUPING[mark]}]", "", text).replace(mark, "."))


def _angle(text: str, hemispheres: dict[str, int], mark: str) -> float | None:
    if not (angle := _ANGLE.fullmatch(text)):
        return None
    sign = {"": 1, "+": 1, "-": -1, **hemispheres}.get(angle["before"] + angle["after"])
    given = [part for part in angle.group("degrees", "minutes", "seconds") if part]
    parts = [value for part in given if (value := _number(part, mark)) is not None]
    if (
        sign is None
        or len(parts) < len(given)
        or mark in "".join(given[:-1])
        or max(parts[1:], default=0) > 60
    ):
        return None
    return sign * sum(part / 60**place for place, part in enumerate(parts))
