"""Bytes to text, and text to JSON, for every reader."""

import codecs
import json
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from ..domain import limits
from ..domain.errors import Invalid
from ..domain.values import printable

NOT_UNICODE = (
    "The file is not Unicode and was read as Windows-1252; if names look wrong, "
    "set encoding, such as encoding=windows-1251."
)

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.-]{1,40})["']""")
_NOT_CHARACTER_SETS = {"idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape"}
_BINARY = re.compile("[\x00-\x08]")
_FENCE = re.compile(r"(\s*)```\w*")
_JSON_COMMENTS = re.compile(r"(?:\s*+//.*+){1,100}+(?=\s*[\[{])")
_LINE_END = re.compile(r"\r{0,2}\n|\r")


def quoted(value: object) -> str:
    """A value from a file, short and safe enough for a message."""
    if value is None:
        return "null"
    text = str(value)
    return repr(printable(text, 60) + ("…" if len(text) > 60 else ""))


def listed(values: Sequence[object], most: int = 12) -> str:
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(quoted, values[:most])) + more


def tidy(text: str) -> str:
    """Without the padding, no-break spaces and split accents that copying and exports leave."""
    # Composing takes quadratic time on a long run of accents.
    if not text.isascii() and len(text) <= limits.NAME_CHARACTERS:
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    return text.rstrip("\x00").strip()


def is_encoding(name: str) -> bool:
    try:
        "".encode(name)
        return codecs.lookup(name).name not in _NOT_CHARACTER_SETS
    except (LookupError, ValueError):
        return False


def decode(data: bytes, encoding: str | None = None, warnings: list[str] | None = None) -> str:
    """The text of a file. One that names no encoding and is not Unicode is Windows-1252."""
    encoding = _marked(data) or encoding or _declared(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding:
            raise Invalid(f"the file is not valid {encoding} text") from None
        text = data.decode("cp1252", "replace")
        if warnings is not None:
            warnings.append(NOT_UNICODE)
    # Old DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if _BINARY.search(text, 0, 16):
        raise Invalid("the file is not text, nor any other format that is read here")
    return _unfenced(text)


def _unfenced(text: str) -> str:
    """Without the code fence or // heading that copied text may bring. Line numbers are kept."""
    if opening := _FENCE.match(text):
        text = opening[1] + text[opening.end() :].rstrip().removesuffix("```")
    if comments := _JSON_COMMENTS.match(text):
        text = "\n" * comments[0].count("\n") + text[comments.end() :]
    return text


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > min(len(data), 400) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _declared(data: bytes) -> str | None:
    """What an XML declaration names. Editors leave a stale Unicode one, so that is not trusted."""
    match = _DECLARED.match(data)
    name = match[1].decode() if match else ""
    return name if is_encoding(name) and not name.lower().startswith("utf") else None


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """The lines that are not blank, stripped, each with its number."""
    lines = enumerate(map(str.strip, _LINE_END.split(text)), 1)
    return [(number, line) for number, line in lines if line]


def load_json(text: str) -> Any:
    """A JSON document. Several in a row, as in JSON Lines, come as one array."""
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
    members = dict(pairs)
    if len(members) < len(pairs):
        for name, value in pairs:
            if members[name] is not value and members[name] != value:
                raise Invalid(f"a JSON object gives {quoted(name)} twice, with different values")
    return members
