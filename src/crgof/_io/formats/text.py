"""Decoding text files."""

import codecs
import re

from crgof._errors import DataError, OptionError, warn
from crgof._io.formats.records import COMMENT
from crgof._io.options import Options

# UTF-32 comes first, since one of its marks starts with one of UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Enough of a file to show the zero bytes of UTF-16.
_SAMPLE_BYTES = 2000
_WORD_BEYOND_ASCII = re.compile(r"\w{0,20}[^\0-\x7f\xa0]\w{0,20}")
_DOS_END_OF_FILE = "\x1a"


def _evident_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark gives, or the zeros that UTF-16 has in every other byte of ASCII text."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE_BYTES]
    n_characters = len(sample) / 2
    for high_bytes, encoding in ((sample[1::2], "utf-16-le"), (sample[::2], "utf-16-be")):
        if high_bytes.count(0) > n_characters / 2:
            return encoding
    return None


def _as_windows_1252(data: bytes) -> str:
    """Decode by a guess, with a warning if the guess matters: that is, outside comments."""
    text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        return text
    word = _WORD_BEYOND_ASCII.search(COMMENT.sub("", text))
    if word:
        warn(f"The file is not UTF-8, and was read as Windows-1252. If {word[0]!r} looks wrong, give encoding=.")
    return text


def decode_text(data: bytes, options: Options) -> str:
    """The text, with "\\n" for every line end."""
    encoding = options.encoding or _evident_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError as error:
        raise OptionError(f"encoding={encoding!r} is not known. Use a name such as 'utf-8' or 'cp1250'.") from error
    except UnicodeError as error:
        if encoding:
            raise DataError(f"The file is not valid {encoding} ({error}). Give the right one as encoding=.") from error
        encoding = "cp1252"
        text = _as_windows_1252(data)
    if "\0" in text:
        raise DataError("This is not a text file. crgof reads .inp, headed and delimited text, xlsx and Parquet.")
    if encoding and not encoding.startswith("utf-8"):
        options.notes.append(f"encoded in {encoding}")
    text = text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
    return text.replace("\r\n", "\n").replace("\r", "\n")
