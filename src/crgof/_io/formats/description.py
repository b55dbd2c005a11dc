"""The /* crgof comment, which holds what the MARK and E-SURGE formats cannot: names, types and occasion numbers."""

import json
import re
from typing import Any

import polars as pl

from crgof._errors import DataError

# "occasions" and "types", and in an .inp file "groups" and "covariates"; empty if crgof did not write the file.
Description = dict[str, Any]

_DESCRIPTION = re.compile(r"/\* crgof (\{.*?\}) \*/")
_VERSION = 2
_SIGNED = (pl.Int8, pl.Int16, pl.Int32, pl.Int64)
_UNSIGNED = (pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64)
_STORED_TYPES = {
    str(dtype): dtype for dtype in (*_SIGNED, *_UNSIGNED, pl.Float32, pl.Float64, pl.Boolean, pl.String, pl.Date)
}


def describe(**description: Any) -> str:
    """The comment to write. Only pairs of columns need version 2, so that older releases open all other files."""
    text = json.dumps({"version": _VERSION if "encounters" in description else 1, **description})
    # These characters would end the comment or the record for other programs.
    harmless = re.sub(r"[*/;']", lambda match: f"\\u{ord(match[0]):04x}", text)
    return f"/* crgof {harmless} */"


def _is_well_formed(description: Description) -> bool:
    types = description["types"]
    covariates = description.get("covariates", [])
    lists = [description["occasions"], covariates, *description.get("groups", {}).values()]
    if not all(isinstance(each, list) for each in lists):
        return False
    return all(isinstance(name, str) for name in [*types.values(), *covariates])


def description_in(text: str) -> Description:
    """What `describe` wrote, or nothing if crgof did not write the file."""
    match = _DESCRIPTION.search(text)
    if not match:
        return {}
    damaged = "The comment that starts with /* crgof is damaged. Delete it, and give the names as options."
    try:
        description: Description = json.loads(match[1])
        is_newer = description["version"] > _VERSION
        is_intact = _is_well_formed(description)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise DataError(damaged) from None
    if is_newer:
        raise DataError("A newer crgof wrote this file. Upgrade crgof to read it.")
    if not is_intact:
        raise DataError(damaged)
    return description


def type_name(dtype: pl.DataType) -> str:
    """The name under which a text format stores the type; any other comes back as text."""
    return str(dtype) if str(dtype) in _STORED_TYPES else "String"


def restored(values: pl.Series, name: str) -> pl.Series:
    """A column in the type that `type_name` stored."""
    text = values.cast(pl.String)
    if name == "Boolean":
        return text.replace_strict({"true": True, "false": False, "1": True, "0": False}, default=None)
    if name == "Date":
        result = text.str.to_date("%Y-%m-%d", strict=False)
    else:
        result = text.cast(_STORED_TYPES.get(name, pl.String), strict=False)
    if result.null_count() > values.null_count():
        raise DataError(
            f"Column {values.name!r} no longer has the type {name} that the /* crgof comment gives. Delete that "
            "comment."
        )
    return result
