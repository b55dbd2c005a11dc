"""Decoding text files, and the comments of the MARK and E-SURGE formats."""

import codecs
import json
import re
from typing import Any

from crgof._errors import DataError, OptionError, warn
from crgof._io.options import Options

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)", re.DOTALL)
_DESCRIPTION = re.compile(r"/\* crgof (\{.*?\}) \*/")
_DESCRIPTION_VERSION = 1


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 4:
            return encoding
    return None


def decode(data: bytes, options: Options) -> str:
    """The text, with "\\n" for every line end."""
    encoding = options.encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError as error:
        raise OptionError(f"encoding={encoding!r} is not known. Use a name such as 'utf-8' or 'cp1250'.") from error
    except UnicodeError as error:
        if encoding:
            raise DataError(f"The file is not valid {encoding} ({error}). Give the right one as encoding=.") from error
        encoding = "cp1252"
        text = data.decode(encoding, errors="replace")
        if "\0" not in text and (word := re.search(r"\w{0,20}[^\0-\x7f\xa0]\w{0,20}", COMMENT.sub("", text))):
            warn(f"The file is not UTF-8, and was read as Windows-1252. If {word[0]!r} looks wrong, give encoding=.")
    if "\0" in text:
        raise DataError("This is not a text file. crgof reads .inp, headed and delimited text, xlsx and Parquet.")
    if encoding and not encoding.startswith("utf-8"):
        options.notes.append(f"encoded in {encoding}")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def strip_comments(text: str) -> str:
    """Blank out /* comments */, keeping the line numbers."""

    def blank(comment: re.Match[str]) -> str:
        if not comment[0].endswith("*/") or len(comment[0]) < 4:
            line = text.count("\n", 0, comment.start()) + 1
            raise DataError(f"line {line}: the comment is never closed. End it with */.")
        return " " + "\n" * comment[0].count("\n")

    return COMMENT.sub(blank, text)


def describe(**description: Any) -> str:
    """A comment that holds what the format itself cannot: names, types and occasion numbers."""
    text = json.dumps({"version": _DESCRIPTION_VERSION, **description})
    # These characters would end the comment or the record for other programs.
    return "/* crgof " + re.sub(r"[*/;']", lambda match: f"\\u{ord(match[0]):04x}", text) + " */"


def description_in(text: str) -> dict[str, Any]:
    """What `describe` wrote, or nothing if crgof did not write the file."""
    if not (match := _DESCRIPTION.search(text)):
        return {}
    try:
        found: dict[str, Any] = json.loads(match[1])
        newer = found["version"] > _DESCRIPTION_VERSION
        groups, types = found.get("groups", {}), found["types"]
        lists = [found["occasions"], found.get("covariates", []), *groups.values()]
        intact = all(isinstance(each, list) for each in lists) and all(
            isinstance(name, str) for name in [*types.values(), *lists[1]]
        )
    except (ValueError, KeyError, TypeError, AttributeError):
        newer = intact = False
    if newer:
        raise DataError("A newer crgof wrote this file. Upgrade crgof to read it.")
    if not intact:
        raise DataError("The comment that starts with /* crgof is damaged. Delete it, and give the names as options.")
    return found
