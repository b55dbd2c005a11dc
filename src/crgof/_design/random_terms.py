"""Taking the random terms, such as `(1 | time)`, out of a formula's text."""

import re

from crgof._errors import ModelError

_HOW = "Add it as a term of its own, as in '~sex + (1 | id)', '~1 + (1 | time)' or '~(1 | colony)'."
_RANDOM_TERM = re.compile(r"\(\s*1\s*\|\s*([^\W\d][\w.]*)\s*\)")
_STRING = re.compile(r"""'[^']*'|"[^"]*\"""")


def _summands(code: str) -> list[str]:
    """The parts between the plus and minus signs that stand in no bracket, each with its sign."""
    masked = _STRING.sub(lambda match: "_" * len(match[0]), code)
    starts = [0]
    depth = 0
    for place, character in enumerate(masked):
        depth += (character in "([{") - (character in ")]}")
        if not depth and character in "+-":
            starts.append(place)
    return [code[start:end] for start, end in zip(starts, [*starts[1:], len(code)], strict=True)]


def _has_bar_outside_calls(summand: str) -> bool:
    """Inside a call or braces, a bar is the logical or."""
    in_code: list[bool] = []
    for match in re.finditer(r"\w+\s*\(|[(){}|]", _STRING.sub("", summand)):
        if match[0] == "|":
            if not any(in_code):
                return True
        elif match[0] in ")}":
            in_code = in_code[:-1]
        else:
            in_code.append(match[0] != "(")
    return False


def without_random_terms(code: str, text: str) -> tuple[str, list[str]]:
    """The code of the fixed effects, and the group of each random term."""
    fixed = []
    groups = []
    for summand in _summands(code):
        if not _has_bar_outside_calls(summand):
            fixed.append(summand)
            continue
        match = _RANDOM_TERM.fullmatch(summand.removeprefix("+").strip())
        if match is None:
            raise ModelError(
                f"The formula {text!r} has a malformed random effect. It must be an intercept, by one variable; for "
                f"several, join them in a column. {_HOW}"
            )
        groups.append(match[1])
    if not groups:
        return code, []
    return "".join(fixed).strip().removeprefix("+") or "1", list(dict.fromkeys(groups))
