"""XML within the limits on size and nesting."""

from typing import Any

from defusedxml import DefusedXmlException, ElementTree

from ptrl.data.files import MAX_CELL_CHARACTERS, MAX_DEPTH
from ptrl.data.source import DataFile

MAX_XML_ELEMENTS = 2_000_000  # with attributes; each becomes a Python object


def parse_xml(text: str, file: DataFile) -> Any:
    """The document's root element. Entities are refused, since expanding them has no bound."""
    if text.count("<") - text.count("</") + text.count("=") > MAX_XML_ELEMENTS:
        raise file.error(f"has more than the limit of {MAX_XML_ELEMENTS:,} XML elements.")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except DefusedXmlException:
        raise file.error("declares XML entities, which are never expanded. Remove them.") from None
    except ElementTree.ParseError as error:
        raise file.error(f"is not well-formed XML: {error}. Download it again.") from None
    level = [root]
    for _ in range(MAX_DEPTH):
        level = [child for element in level for child in element]
    if level:
        raise file.error(f"is nested more than the limit of {MAX_DEPTH} levels deep.")
    return root


def text_at(element: Any, *path: str) -> str:
    """The text of a descendant in any namespace; empty if there is none."""
    return element.findtext("/".join(f"{{*}}{tag}" for tag in path), "").strip()[
        :MAX_CELL_CHARACTERS
    ]
