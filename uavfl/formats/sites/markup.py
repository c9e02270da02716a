"""Parsing the XML of KML and GPX files, without entities and within limits."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl, Locator

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from uavfl.formats.decoding import decode
from uavfl.formats.text import file_error

MAX_ELEMENTS = 1_000_000
MAX_DEPTH = 100

_START = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?(kml|gpx|Document|Folder|Placemark)[\s>])")
_PROLOGUE = re.compile(r"\s*(<\?xml\s[^<>]*>)?(\s*<!DOCTYPE\s+\w+\s*>)?")
# Python knows other "encodings" too, such as punycode, that are no code pages and may take hours.
_CODE_PAGE = re.compile(
    rb"""(?i)\s*<\?xml[^<>]*encoding\s*=\s*["']((?:iso|windows|cp|latin|koi|mac|shift|euc|gb|big5)[\w-]*)"""
)
_LOCATED = ("placemark", "networklink", "wpt")


def is_xml(text: str) -> bool:
    """Return whether the text starts as an XML file does."""
    return bool(_START.match(text))


def check_elements(data: bytes, path: Path) -> None:
    """Refuse XML that would take too much time and memory to parse."""
    if data.count(b"<") - data.count(b"</") > MAX_ELEMENTS:
        raise file_error(
            path, None, f"it has more XML elements than the limit of {MAX_ELEMENTS:,}; save the devices alone"
        )


def parse_xml(data: bytes, path: Path) -> Element:
    """Return the root. Tags are in lower case and have no prefix, as writers differ in their namespaces."""
    check_elements(data, path)
    # A declaration says nothing true of text that is decoded, and the parser allows no empty line above it.
    text = _PROLOGUE.sub(lambda prologue: "\n" * prologue[0].count("\n"), _decode(data), count=1)
    parser = DefusedExpatParser(forbid_dtd=True)
    handler = _Tree(parser, path)
    parser.setContentHandler(handler)
    try:
        parser.feed(text)
        parser.close()
    except DefusedXmlException:
        cause = "it has a DOCTYPE, whose entities are not expanded; delete it, and write their values out"
        raise file_error(path, None, cause) from None
    except SAXParseException as error:
        raise file_error(path, error.getLineNumber(), f"not valid XML: {_fault(error)}") from None
    return handler.builder.close()


def place_of(element: Element) -> str:
    """Return where a placemark, a link or a waypoint starts, in words."""
    return f"line {element.get('line')}"


def text_of(element: Element | None) -> str:
    """Return the text in an element, which is empty if there is no element."""
    return "" if element is None else "".join(element.itertext()).strip()


def fields_of(elements: Iterable[Element]) -> dict[str, str]:
    """Return the elements' texts by their tags. One that is inside another has both: "extensions/power"."""
    fields = {}
    for element in elements:
        if element.tag == "name" or not len(element):
            fields[element.tag] = text_of(element)
        else:
            fields |= {f"{element.tag}/{part.tag}": text_of(part) for part in element.iter() if not len(part)}
    return fields


def _decode(data: bytes) -> str:
    """Prefer UTF-8 to a declared code page: editors keep the declaration when they change the encoding."""
    if declared := _CODE_PAGE.match(data[:1000]):
        for encoding in ("utf-8", declared[1].decode()):
            with suppress(UnicodeError, LookupError):
                return data.decode(encoding)
    return decode(data)


def _fault(error: SAXParseException) -> str:
    reason = error.getMessage()
    if reason.startswith(("no element", "unclosed")):
        return "it ends too soon, so the file may be truncated"
    if "invalid token" in reason or "undefined entity" in reason:
        return "a character is out of place; in text, write & as &amp; and < as &lt;"
    return reason


class _Tree(ContentHandler):
    def __init__(self, locator: Locator, path: Path) -> None:
        super().__init__()
        self.builder = TreeBuilder()
        self._position, self._path = locator, path
        self._open: list[str] = []

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        if len(self._open) == MAX_DEPTH:
            cause = f"it is nested more deeply than the limit of {MAX_DEPTH}"
            raise file_error(self._path, self._position.getLineNumber(), cause)
        tag, attributes = name.rpartition(":")[2].lower(), dict(attrs.items())
        if tag in _LOCATED:
            attributes["line"] = str(self._position.getLineNumber())
        self._open.append(tag)
        self.builder.start(tag, attributes)

    def endElement(self, name: str) -> None:
        self.builder.end(self._open.pop())

    def characters(self, content: str) -> None:
        self.builder.data(content)
