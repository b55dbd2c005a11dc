"""Spelling the library's remedies as command-line options, which can be pasted into a shell."""

import ast
import re
import shlex
from typing import Any

from crgof._cli.arguments import READ_OPTIONS

_WHOLE_PHRASES = {
    "groups={'sex': ['male', 'female']}": "--groups sex=male,female",
    "header=True": "--header yes",
    "header=False": "--header no",
    "known_fate=True": "--known-fate yes",
    "known_fate=False": "--known-fate no",
    "closed=True": "--closed",
    "calibrate=True": "--calibrate",
    "assume_live=True": "--assume-live",
    "crgof.recode": "--recode-states or --recode-occasions",
}
_NAMES = "|".join([*READ_OPTIONS, "by", "unknown", "intervals", "starts", "convention"])
_TEXT = r"""'[^']*'|"[^"]*\""""
_ARGUMENT = re.compile(rf"(?<= )({_NAMES})=({_TEXT}|\[(?:{_TEXT}|[^]])*\]|False|[0-9]+)?")


def _typed(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_typed, value))
    return "none" if value is False else str(value)


def _option(argument: re.Match[str]) -> str:
    name = f"--{argument[1].replace('_', '-')}"
    if argument[2] is None:
        return name
    try:
        value = _typed(ast.literal_eval(argument[2]))
    except (ValueError, SyntaxError):
        return f"{name} {argument[2]}"
    # After a space, a value such as "-" or "-9,x" would be taken for another option.
    return f"{name}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"


def in_options(message: str) -> str:
    """A library message, with its remedies spelled as command-line options."""
    for python, option in _WHOLE_PHRASES.items():
        message = message.replace(python, option)
    return _ARGUMENT.sub(_option, message)
