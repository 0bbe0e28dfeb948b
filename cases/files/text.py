"""Text files as people save them, and the wording shared by messages about them."""

import codecs
import difflib
import logging
import re
import tomllib
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import permutations
from pathlib import Path
from typing import Any

from gridmend.cases.files.limits import MAX_FILE_BYTES, MAX_TOML_BYTES
from gridmend.restoration.errors import InputError, Problem

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *(
        "cp1252",
        "utf-8",
        "cp1250",
        "cp1251",
        "cp1253",
        "cp1254",
        "cp1255",
        "cp1256",
        "cp1257",
        "cp1258",
        "cp874",
    ),
    *("cp932", "gbk", "cp949", "cp950", "cp850", "cp852", "cp866", "mac_roman", "iso8859_2", "koi8_r"),
)
_CTRL_Z = "\x1a"


def warn(problem: Problem) -> None:
    logging.getLogger("gridmend.cases").warning("warning: %s", problem)


def refusal(message: str, file: str | None, field: str | None = None) -> InputError:
    return InputError(Problem(message, file, field=field))


def quoted(value: object) -> str:
    """A user's value, short and with its control characters escaped."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def nearest(word: str, names: Iterable[str], cutoff: float = 0.0) -> str | None:
    by_folded = {name.casefold(): name for name in names}
    matches = difflib.get_close_matches(word.casefold()[:100], by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def suggestion(word: str, names: Iterable[str], cutoff: float = 0.0) -> str:
    match = nearest(word, names, cutoff)
    return "" if match is None else f"; did you mean {match!r}?"


def code_page_hint(name: str, names: Collection[str]) -> str:
    """Empty unless `name` is one of `names`, read or saved in the wrong code page."""
    for read_as, saved_as in permutations(_CODE_PAGES, 2) if not name.isascii() else ():
        with suppress(UnicodeError):
            if (meant := name.encode(read_as).decode(saved_as)) in names:
                # Whichever of the two tables is not in UTF-8 was read as Windows-1252.
                page = read_as if saved_as == "cp1252" else saved_as
                fix = (
                    "" if "utf-8" in (read_as, saved_as) else f'set encoding = "{page}" in the settings, or '
                )
                return f"; it is {meant!r} in another code page, so {fix}save the tables as UTF-8"
    for other in names if "?" in name else ():
        if len(other) == len(name) and all(
            a == b or (a == "?" and not b.isascii()) for a, b in zip(name, other, strict=True)
        ):
            return f"; saving in a code page has lost letters of {other!r}, so save the table again as UTF-8"
    return ""


def check_size(path: Path, max_bytes: int = MAX_FILE_BYTES) -> None:
    if not path.is_file():
        raise refusal("no such file", str(path))
    if (size := path.stat().st_size) > max_bytes:
        raise refusal(f"the file has {size:,} bytes; the limit is {max_bytes:,}", path.name)


def read_text(path: Path, *, code_page: str | None = None, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Decodes any Unicode form. Other files are in `code_page`, or with a warning in Windows-1252."""
    check_size(path, max_bytes)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise refusal(f"cannot be read: {error.strerror}", path.name) from error
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise refusal("this is a workbook or an archive, not a text file", path.name)
    try:
        text = _decode(content, code_page, path.name)
    except UnicodeError as error:
        raise refusal(
            f"cannot be decoded ({error}); save it as UTF-8, or set `encoding`", path.name
        ) from error
    if "\0" in text:
        raise refusal("this is not a text file: it holds zero bytes", path.name)
    return text.lstrip("\ufeff").rstrip(_CTRL_Z)


def unicode_form(content: bytes) -> str | None:
    """The encoding that a byte-order mark or the zero bytes of UTF-16 give away."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None


def _decode(content: bytes, code_page: str | None, file: str) -> str:
    if encoding := unicode_form(content):
        return content.decode(encoding)
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        if code_page is not None:
            return content.decode(code_page)
    text = content.decode("cp1252")
    warn(Problem("not UTF-8, so read as Windows-1252; if names look wrong, save it as UTF-8", file))
    return text


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, max_bytes=MAX_TOML_BYTES)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(text.replace("\xa0", " "))  # as copied from a web page
    except (ValueError, RecursionError) as error:
        hint = "text takes straight quotes, decimals a point, and paths forward slashes"
        raise refusal(f"not valid TOML: {error}; {hint}", path.name) from error


def check_format(stated: object, supported: int, file: str | None) -> None:
    """Comes before any other check, since a newer file's keys would only confuse."""
    if isinstance(stated, str) and re.fullmatch(r"\d{1,9}", stated.strip()):
        stated = int(stated)
    if (
        isinstance(stated, bool)
        or not isinstance(stated, int | float)
        or not (1 <= stated < 1e9 and stated % 1 == 0)
    ):
        raise refusal(f"{quoted(stated)} is not a format number; write format = {supported}", file, "format")
    if stated > supported:
        message = f"format {stated:.0f} is newer than this gridmend reads ({supported}); upgrade gridmend"
        raise refusal(message, file, "format")
