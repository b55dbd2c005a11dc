"""The commands that MARK and RMark put around the records of an .inp file."""

import re
from dataclasses import dataclass
from itertools import accumulate, pairwise

from crgof._errors import DataError, warn
from crgof._io.options import Encounters

# MARK's types of encounters that have a pair of columns for each occasion.
_PAIRED: dict[str, Encounters] = {
    **dict.fromkeys(("dead", "brownie", "both", "mslivedead"), "live-dead"),
    "known": "known-fate",
}
_STATEMENT = re.compile(
    r"(?is)(?:^|(?<=;)|(?<=\n))\s*(proc\s+(?:title|chmatrix)\b|time\s+intervals?\b|glabel\s*\(\s*(\d+)\s*\)\s*=|"
    r"icovariates\b|strata\s*=|format\b)([^;]*);"
)
_END_OF_DATA = re.compile(r"(?i)(?:^|(?<=[;\n]))\s*proc\s+(estimate|stop)\b")


@dataclass(frozen=True)
class Commands:
    """What they say. Anything that they do not is None.

    Attributes:
        kind: MARK's type of encounters, such as "live", in small letters.
        n_groups: The number of groups.
        labels: Those of the groups.
        covariates: The names of the covariates.
        intervals: The lengths of the intervals.
    """

    kind: str | None = None
    n_groups: int | None = None
    labels: list[str] | None = None
    covariates: list[str] | None = None
    intervals: list[float] | None = None

    @property
    def encounters(self) -> Encounters | None:
        return _PAIRED.get(self.kind or "")

    def sessions(self) -> list[int] | None:
        """The number of occasions in each, if intervals of 0 join some."""
        if 0 not in (self.intervals or ()):
            return None
        assert self.intervals is not None
        between = [length for length in self.intervals if length]
        if set(between) - {1}:
            warn(f"The sessions are numbered from 1. Give the models intervals={between}.")
        ends = [place for place, length in enumerate([*self.intervals, 1], 1) if length]
        return [end - start for start, end in pairwise([0, *ends])]

    def occasions(self, n_occasions: int) -> list[int] | None:
        """Numbers whose differences are the intervals, if whole numbers can have them."""
        lengths = self.intervals
        if lengths is None:
            return None
        if len(lengths) != n_occasions - 1:
            raise DataError(
                f"The file gives {len(lengths)} time intervals for {n_occasions} occasions. "
                "Correct that, or number the occasions with occasions=."
            )
        if 0 in lengths:
            return None
        if all(length > 0 and length % 1 == 0 for length in lengths):
            return [int(number) for number in accumulate(lengths, initial=1)]
        warn(
            "The occasions are numbered from 1, as whole numbers cannot hold the file's intervals. "
            f"Give the models intervals={lengths}."
        )
        return None


def _numbers(text: str) -> list[float]:
    try:
        return [float(each) for each in text.split()]
    except ValueError:
        raise DataError(f"The time intervals {text.strip()[:40]!r} are not all numbers. Correct them.") from None


def without_commands(text: str) -> tuple[str, Commands]:
    """The records alone, with the same line numbers, and what the commands said. `text` has no comments."""
    if not re.search(r"(?i)proc\s|glabel|time\s+interval", text):
        return text, Commands()
    if end := _END_OF_DATA.search(text):
        text = text[: end.start()]
    settings: dict[str, str] = {}
    labels: dict[int, str] = {}
    covariates = intervals = None
    for match in _STATEMENT.finditer(text):
        command, rest = match[1].casefold(), match[3]
        if match[2]:
            labels[int(match[2])] = rest.strip()
        elif command.startswith("time"):
            intervals = _numbers(rest)
        elif command == "icovariates":
            covariates = rest.split()
        elif command.endswith("chmatrix"):
            settings = dict(re.findall(r"(\w+)\s*=\s*(\w+)", rest.casefold()))
    n_groups = int(settings["groups"]) if settings.get("groups", "").isdecimal() else None
    named = [labels.get(number, str(number)) for number in range(1, (n_groups or len(labels)) + 1)] if labels else None
    commands = Commands(settings.get("etype"), n_groups, named, covariates, intervals)
    return _STATEMENT.sub(lambda match: "\n" * match[0].count("\n"), text), commands
