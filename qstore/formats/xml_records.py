"""Reading the records of an XML file one at a time, without namespaces and without entities."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

from qstore.errors import InputError
from qstore.formats.text import text_start

_PIECE = 2**20


def is_xml(path: Path, encoding: str | None) -> bool:
    return text_start(path, encoding).lstrip().startswith(b"<")


def xml_records(path: Path, text: str, root: str, tag: str, kind: str) -> Iterator[tuple[Element, Element]]:
    """Each whole element `tag` with its parent, in a document whose root element must be `root`."""
    text = text.lstrip()
    if re.search("<!(DOCTYPE|ENTITY)", text):
        raise InputError(f"{path} declares a document type or entities, which {kind} never does. Is it a web page?")
    parser: Any = XMLPullParser(("start", "end"))
    ancestors: list[Element] = []
    try:
        for start in range(0, len(text), _PIECE):
            parser.feed(text[start : start + _PIECE])
            for event, element in parser.read_events():
                if event == "start":
                    element.tag = element.tag.rpartition("}")[2]
                    if not ancestors and element.tag != root:
                        raise InputError(f"{path} is XML with the root <{element.tag}>, but {kind} has <{root}>.")
                    ancestors.append(element)
                elif ancestors.pop().tag == tag and len(ancestors) == 2:
                    yield element, ancestors[-1]
                    element.clear()
        parser.close()
    except ParseError as error:
        raise InputError(f"{path} is not well-formed XML ({error}). Is it cut short?") from None


def text_at(element: Element | None, path: str) -> str:
    return "" if element is None else (element.findtext(path) or "").strip()
