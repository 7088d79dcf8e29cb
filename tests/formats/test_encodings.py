"""Bytes become the text that was written, even where a detector left to itself guesses wrong."""

import pytest

from app.domain.errors import Invalid
from app.formats.text import NOT_UNICODE, decode
from tests.formats.files import kml, places, read, shapefile_parts, zipped

WESTERN = ["Oslo", "Café", "Å", "Zürich", "Ñandú", "ÉÈÀÇÙ", "éééééé", "52°N ±3 µm ½", "Œ – “x” €5"]
OTHERS = ["Омск", "Łódź", "Hà Nội", "東京", "서울", "القاهرة", "🌍", "Ã©", "x\x1by"]
UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


def texts(names):
    """Each name in short files of odd and even length, and once at the end of a long file."""
    for name in names:
        yield f"name,lat,lon\n{name},1,2"
        yield f"name,lat,lon\n{name},1,2\n"
        yield f"lat\tlon\tname\r\n1\t2\t{name}\r\n"
        yield f"{name * 6}\nname,lat,lon\n" + f"{name * 3},1,2\n" * 3
        yield kml(f"<name>{name}</name><Point><coordinates>1,2</coordinates></Point>")
        yield "name,lat,lon\n" + "site,1.5,2.5\n" * 400 + f"{name},1,2\n"


def decoded(data, encoding=None):
    warnings = []
    return decode(data, encoding, warnings), warnings


@pytest.mark.parametrize("mark", ["", "\ufeff"], ids=["unmarked", "marked"])
@pytest.mark.parametrize("encoding", UNICODE)
def test_unicode_is_read_without_a_warning(encoding, mark):
    for text in texts(WESTERN + OTHERS):
        assert decoded((mark + text).encode(encoding)) == (text, [])


def test_windows_1252_is_read_with_a_warning():
    for text in texts(WESTERN[1:]):
        assert decoded(text.encode("cp1252")) == (text, [NOT_UNICODE])


def test_a_byte_that_windows_1252_lacks_spoils_only_its_own_letter():
    data = "name,lat,lon\nZürich,1,2\n".encode("cp850")
    assert decoded(data) == ("name,lat,lon\nZ\ufffdrich,1,2\n", [NOT_UNICODE])


@pytest.mark.parametrize("ending", [b"\x1a", b"\0", b"\0\0", b"\0" * 501])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_padding_is_not_taken_for_utf_16(encoding, ending):
    for text in texts(["Oslo", "Café"]):
        assert decode(text.encode(encoding) + ending) == text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1251"])
def test_a_named_encoding_yields_only_to_one_that_the_bytes_show(encoding):
    text = "name,lat,lon\nОмск,55,73"
    assert decoded(text.encode(encoding), "windows-1251") == (text, [])


def test_a_named_encoding_wins_over_bytes_that_are_also_utf_8():
    assert decoded("Ã©,1,2".encode("cp1252"), "cp1252") == ("Ã©,1,2", [])


@pytest.mark.parametrize(
    ("declared", "encoding", "name", "warnings"),
    [("windows-1251", "cp1251", "Омск", []), ("UTF-8", "cp1252", "Café", [NOT_UNICODE])],
)
def test_an_xml_declaration_is_trusted_unless_it_says_unicode(declared, encoding, name, warnings):
    text = f'<?xml version="1.0" encoding="{declared}"?><name>{name}</name>'
    assert decoded(text.encode(encoding)) == (text, warnings)


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"\xef\xbb\xbfname,lat,lon\nCaf\xe9,1,2", None, "not valid utf-8 text"),
        (b"name,lat,lon\nCaf\xe9,1,2", "utf-8", "not valid utf-8 text"),
        ("name,lat,lon\nCafé,1,2".encode("utf-16")[:-1], None, "not text"),
        ("".encode("utf-16"), None, "is empty"),
    ],
)
def test_bytes_that_belie_their_encoding_are_refused(data, encoding, message):
    with pytest.raises(Invalid, match=message):
        read(data, encoding=encoding)


@pytest.mark.parametrize("rows", [1, 200])
@pytest.mark.parametrize(
    ("name", "encoding"),
    [("à", "utf-8"), ("Омск", "utf-8"), ("Ã©", "utf-8"), ("à", "cp1252"), ("Café", "cp1252")],
)
def test_a_dbf_with_no_code_page_is_read_by_its_text_alone(name, encoding, rows):
    # The header holds the count of rows, and 200 is a byte that UTF-8 does not allow there.
    points = [("site", 1, 2)] * (rows - 1) + [(name, 3, 4)]
    data = zipped(shapefile_parts(points, encoding))
    assert places(data) == points
    assert (NOT_UNICODE in read(data).warnings) == (encoding == "cp1252")


def test_a_field_name_alone_shows_that_a_dbf_is_not_unicode():
    parts = shapefile_parts([("site", 1, 2)])
    parts["sites/sites.dbf"] = parts["sites/sites.dbf"].replace(b"NAME", b"CIT\xc9")
    assert places(zipped(parts), name_column="CITÉ") == [("site", 1, 2)]
