"""A formula's operators, which mean what they do in R though formulaic and Python evaluate them."""

import re
from collections.abc import Iterator

from crgof._errors import ModelError

# A string, an operator, the start of a call, or one character.
_PIECE = re.compile(r"""'[^']*'|"[^"]*"|%in%|\w+\s*\(|[<>=!]=|.""", re.DOTALL)
_COMPARISONS = {"<", ">", "<=", ">=", "==", "!="}
_LOGICAL = {"&", "|"}
# An argument ends at these, as does a keyword's name.
_SEPARATORS = {",", "="}
_NESTED_IN = "%in%"
_NESTED_IN_BRACKETS = re.compile(r"%in%\s*(?:[(\[]|c\s*\()")


def _split(pieces: list[str], at: set[str]) -> Iterator[tuple[list[str], str]]:
    """The runs between some pieces, each with the piece that ends it."""
    run: list[str] = []
    for piece in pieces:
        if piece in at:
            yield run, piece
            run = []
        else:
            run.append(piece)
    yield run, ""


def _as_python(pieces: list[str]) -> str:
    """Code in which each bracket is one piece. In Python, `a > 1 & b` would be `a > (1 & b)`."""
    text = ""
    for argument, separator in _split(["**" if piece == "^" else piece for piece in pieces], _SEPARATORS):
        operands = list(_split(argument, _LOGICAL))
        for operand, operator in operands:
            needs_brackets = len(operands) > 1 and not _COMPARISONS.isdisjoint(operand)
            text += (f"({''.join(operand)})" if needs_brackets else "".join(operand)) + operator
        text += separator
    return text


def _as_terms(pieces: list[str]) -> str:
    """In R, `x %in% site` is `x:site`. formulaic would add the main effect of `site`."""
    return "".join(":" if piece == _NESTED_IN else piece for piece in pieces)


def _until_closed(pieces: Iterator[str], is_code: bool) -> str:
    own = []
    closing = ""
    for piece in pieces:
        if piece in (")", "]", "}"):
            closing = piece
            break
        is_opening = piece[-1] in "([{" and piece[0] not in "'\""
        own.append(piece + _until_closed(pieces, is_code or piece != "(") if is_opening else piece)
    return (_as_python(own) if is_code else _as_terms(own)) + closing


def check_nesting(code: str, formula: str) -> None:
    """Refuse `%in%` before a list, where it is R's test of membership or crosses several terms at once."""
    if _NESTED_IN_BRACKETS.search(code):
        raise ModelError(
            f"The formula {formula!r} has %in% before a bracket. Write an interaction as x:site:sex, and membership "
            "as I((time == 2) | (time == 3))."
        )


def with_operators_of_r(code: str) -> str:
    """The formula with Python's spelling inside each call or braces. Outside them, `(a + b)^2` gives interactions."""
    pieces = iter(_PIECE.findall(code))
    # A bracket that closes nothing is left for the parser to refuse.
    return "".join(iter(lambda: _until_closed(pieces, is_code=False), ""))
