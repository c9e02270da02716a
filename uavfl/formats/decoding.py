"""From a text file's bytes to its characters, whichever way it was saved."""

import codecs
import re

UNREADABLE = "\N{REPLACEMENT CHARACTER}"

# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ESCAPED = 0xDC00  # Python's "surrogateescape" keeps a byte that is not UTF-8 as this plus the byte.
_AS_WESTERN = {_ESCAPED + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_AS_UNREADABLE = dict.fromkeys(_AS_WESTERN, UNREADABLE)
# What other code pages look like when read as Western: long runs of accents, and signs stuck to letters.
_NOT_WESTERN = re.compile(
    rf"[À-ÿ]{{4}}|\b[À-ÿ]{{3}}\b|[{UNREADABLE}ƒ†‡ˆ‹›˜¤¦¨¬¯¶¸]|[£¥¹¼½¾][a-zÀ-ÿ]|³[a-z]|[¡-©®-´¹¼-¿][À-ÿ]{{2}}"
)


def decode(data: bytes) -> str:
    """Return the text, with every kind of line end as a newline.

    A file does not say which Windows code page it is in. Bytes that are not UTF-8 are read as Western
    (cp1252) where that gives plausible words. Otherwise they become `UNREADABLE`, which harms only a
    reader that needs those words: digits and separators are the same in every code page.
    """
    if encoding := _wide_encoding(data):
        text = data.decode(encoding, "replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            escaped = data.decode("utf-8-sig", "surrogateescape")
            western = escaped.translate(_AS_WESTERN)
            text = escaped.translate(_AS_UNREADABLE) if _NOT_WESTERN.search(western) else western
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark has a zero in every other byte of its digits and Latin letters.
    head = data[:1024]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
