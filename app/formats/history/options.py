"""The options of reading a file of past orders."""

from typing import Literal

from pydantic import Field

from ...domain.values import Body, Label
from ..values.options import Encoding, Labels, Zone


class HistoryOptions(Body):
    """How to read what a file of past orders leaves unclear."""

    columns: Labels = Field(
        [], description="Any field's header, as field:header; for example outcome:Verdict."
    )
    outcomes: Labels = Field(
        [], description="What the file's own words mean, as word:outcome; for example NOGO:refused."
    )
    provider: Label | None = Field(
        None, description="Whose rows to read, if the file has several providers' orders."
    )
    timezone: Zone = Field("UTC", description="Reads dates, and times with no offset.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="Reads dates such as 03/04/2026."
    )
    sheet: Label | None = Field(
        None, description="Which sheet of a workbook, or which file of a zip, by name."
    )
    encoding: Encoding | None = Field(
        None, description="The encoding of text that is not Unicode, such as windows-1251."
    )
