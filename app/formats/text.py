"""The first steps of every reader: decoding bytes, parsing JSON, and quoting values in messages."""

import codecs
import json
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import charset_normalizer

from ..domain import limits
from ..domain.errors import Invalid
from ..domain.values import printable

NOT_UNICODE = (
    "The file is not Unicode and was read as Windows-1252; if names look wrong, "
    "set encoding, such as encoding=windows-1251."
)

_UNICODE_FORMS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]
_ASCII_WORD = re.compile("[ -~]{2}")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.-]{1,40})["']""")
_NOT_CHARACTER_SETS = {"idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape"}
_BINARY = re.compile("[\x00-\x08]")
_FENCE = re.compile(r"(\s*)```\w*")
_JSON_COMMENTS = re.compile(r"(?:\s*+//.*+){1,100}+(?=\s*[\[{])")
_LINE_END = re.compile(r"\r{0,2}\n|\r")


def quoted(value: object) -> str:
    """Quote a value from a file, short and safe enough for a message."""
    if value is None:
        return "null"
    text = str(value)
    return repr(printable(text, 60) + ("…" if len(text) > 60 else ""))


def listed(values: Sequence[object], most: int = 12) -> str:
    """Quote the first `most` values for a message, and count the rest."""
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(quoted, values[:most])) + more


def tidy(text: str) -> str:
    """Remove the padding, no-break spaces and split accents that copying and exports leave."""
    # Composing takes quadratic time on a long run of accents.
    if not text.isascii() and len(text) <= limits.NAME_CHARACTERS:
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    return text.rstrip("\x00").strip()


def is_encoding(name: str) -> bool:
    """Tell whether a name is that of a character set. Some of Python's codecs are not."""
    try:
        "".encode(name)
        return codecs.lookup(name).name not in _NOT_CHARACTER_SETS
    except (LookupError, ValueError):
        return False


def unicode_form(data: bytes) -> str | None:
    """Return the name of the Unicode codec that reads these bytes, or None if there is none.

    Windows-1252 is no candidate, since the library would prefer it to some valid UTF-8. There is
    no threshold, since a short table of numbers and accented names looks like noise to it.
    """
    for match in charset_normalizer.from_bytes(
        data, cp_isolation=_UNICODE_FORMS, threshold=math.inf, preemptive_behaviour=False
    ):
        # Nearly any bytes are valid UTF-16, but only the right reading shows headers or numbers.
        if match.bom or match.encoding == "utf_8" or _ASCII_WORD.search(str(match), 0, 1000):
            return match.encoding
    return None


def decode(data: bytes, encoding: str | None = None, warnings: list[str] | None = None) -> str:
    """Return the text of a file, or raise `Invalid` if it is not text.

    A byte-order mark, UTF-16 and UTF-32 win over `encoding`, which wins over an XML declaration.
    A file that names no encoding and is not Unicode is read as Windows-1252, with a warning.
    """
    form: str | None
    if data.startswith(codecs.BOM_UTF8):
        form = "utf-8"  # Even with a stray byte, which is then refused.
    elif (form := unicode_form(data)) in (None, "utf_8"):
        form = encoding or _declared(data) or form
    try:
        text = data.decode(form) if form else data.decode("cp1252", "replace")
    except UnicodeError:
        raise Invalid(f"the file is not valid {form} text") from None
    if form is None and warnings is not None:
        warnings.append(NOT_UNICODE)
    # Old DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if _BINARY.search(text, 0, 16):
        raise Invalid("the file is not text, nor any other format that is read here")
    return _unfenced(text)


def _unfenced(text: str) -> str:
    """Remove the code fence or // heading that copied text may bring. Line numbers are kept."""
    if opening := _FENCE.match(text):
        text = opening[1] + text[opening.end() :].rstrip().removesuffix("```")
    if comments := _JSON_COMMENTS.match(text):
        text = "\n" * comments[0].count("\n") + text[comments.end() :]
    return text


def _declared(data: bytes) -> str | None:
    """Return the encoding that an XML declaration names, unless it is a Unicode form.

    Editors leave "UTF-8" in place when they save in a code page, so that is not trusted.
    """
    match = _DECLARED.match(data)
    name = match[1].decode() if match else ""
    return name if is_encoding(name) and not name.lower().startswith("utf") else None


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """Return the lines that are not blank, stripped, each with its number from 1."""
    lines = enumerate(map(str.strip, _LINE_END.split(text)), 1)
    return [(number, line) for number, line in lines if line]


def load_json(text: str) -> Any:
    """Parse a JSON document. Several in a row, as in JSON Lines, are returned as one array."""
    decoder, space = json.JSONDecoder(object_pairs_hook=_object), re.compile(r"[\s\x1e]*")
    documents, at = [], len(text) - len(text.lstrip())
    try:
        while at < len(text):
            document, at = decoder.raw_decode(text, at)
            documents.append(document)
            if gap := space.match(text, at):
                at = gap.end()
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise Invalid(f"{where}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise Invalid("the JSON is nested too deeply") from None
    except ValueError:
        raise Invalid("the JSON holds a number with too many digits") from None
    return documents[0] if len(documents) == 1 else documents


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object, refusing a name that is given twice with different values."""
    members = dict(pairs)
    if len(members) < len(pairs):
        for name, value in pairs:
            if members[name] is not value and members[name] != value:
                raise Invalid(f"a JSON object gives {quoted(name)} twice, with different values")
    return members
