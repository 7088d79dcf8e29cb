"""The reader of how often a series repeats, from words such as "weekly" or "every 3 days"."""

import re

from .cells import read_text
from .numbers import in_ascii

_NAMED = {
    "hourly": "PT1H",
    "daily": "P1D",
    "weekly": "P1W",
    "fortnightly": "P2W",
    "monthly": "P1M",
    "quarterly": "P3M",
    "yearly": "P1Y",
    "annually": "P1Y",
}
# A bare m is left out, since it may be minutes or months.
_UNITS = {
    word: form
    for words, form in (
        ("min minute", "PT{}M"),
        ("h hr hour", "PT{}H"),
        ("d day", "P{}D"),
        ("w wk week", "P{}W"),
        ("month", "P{}M"),
        ("y yr year", "P{}Y"),
    )
    for word in words.split()
}
_COUNTED = re.compile(r"(?:every |each )?(\d{1,6})? ?([a-z]+?)s?")
_ONCE = {"no", "never", "once", "false"}


def read_step(cell: object, header_words: list[str]) -> str | None:
    """Return a cell as an ISO 8601 duration, or None for "once".

    A bare number takes its unit from the last word of the header. Other text is returned as it is,
    for validation to accept or refuse.
    """
    text = in_ascii(read_text(cell)).lower()
    if text in _ONCE:
        return None
    if text.isdecimal():
        text += "".join(header_words[-1:])  # A header may be "Repeat every (days)".
    if (match := _COUNTED.fullmatch(text)) and match[2] in _UNITS:
        return _UNITS[match[2]].format(match[1] or 1)
    return _NAMED.get(text, read_text(cell))
