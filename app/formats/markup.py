"""An XML parser that refuses entity declarations and limits a document's size and depth."""

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ..domain.errors import Invalid, TooLarge

MAX_ELEMENTS = 3_000_000
MAX_DEPTH = 100


def load_xml(text: str) -> Element:
    """Parse a document and return its root.

    Tags lose their prefixes, so namespaces need not be declared.
    """
    if text.count("</") + text.count("/>") > MAX_ELEMENTS:
        raise TooLarge(f"the XML is over the limit of {MAX_ELEMENTS:,} elements")
    builder = TreeBuilder()
    depth = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_DEPTH:
            raise TooLarge(f"the XML is nested over the limit of {MAX_DEPTH} levels")
        builder.start(tag.rpartition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.AttlistDeclHandler = _refuse_expansion
    document = text.lstrip()
    try:
        parser.Parse(document.encode(errors="replace"), True)
    except expat.ExpatError as error:
        line = error.lineno + text.count("\n", 0, len(text) - len(document))
        raise Invalid(f"line {line}: not valid XML: {expat.ErrorString(error.code)}") from None
    return builder.close()


def _refuse_expansion(*_: object) -> None:
    raise TooLarge(
        "the XML declares entities or default attributes, which can expand without end; "
        "the limit is none"
    )
