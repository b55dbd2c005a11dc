"""The Jolly–Seber model, in the form that MARK calls POPAN."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from crgof._arrays import ArrayLibrary, Floats, distinct_rows
from crgof._errors import ModelError, listing
from crgof._histories.encoded import EncodedHistories, Variable
from crgof._histories.matrix import first_captures
from crgof._hmm.ever_seen import UNSEEN
from crgof._hmm.links import LogLink
from crgof._hmm.steps import TableValues
from crgof._models.base import mentions
from crgof._models.from_the_start import (
    GIVEN_SEEN,
    GONE,
    UNMARKED,
    WAITING,
    PopulationBuilder,
    PopulationModel,
    lengths_of,
    refuse_m_array,
    stacked,
)
from crgof._models.structure import Cell, ModelStructure, Parameter, ParameterTable, Timing

# The search starts from this many animals never seen for each that was.
_UNSEEN_PER_SEEN = 0.3


def _entering(tables: TableValues, xp: ArrayLibrary) -> TableValues:
    """The chance that an animal which has not yet entered does so now, and that it does not."""
    now, later = ((tables["entry"] * tables[name]).sum(axis=0) for name in ("entry now", "entry later"))
    waiting = xp.where((now + later).real > 0, now + later, 1)
    return {"entering": stacked(xp, now / waiting, later / waiting)}


def _label(variable: Variable, place: int) -> Any:
    """A covariate of the occasions over the interval before one. A label that is a number must be a float."""
    code = int(variable.codes[0, max(place - 1, 0)])
    if code < 0:
        raise ModelError(f"entry needs {variable.levels.name!r} at every occasion but the last. Fill it in.")
    return float(variable.levels[code]) if variable.levels.dtype.is_numeric() else variable.levels[code]


@dataclass(frozen=True)
class JollySeber(PopulationModel):
    """An open population, whose animals enter it, survive and are caught, marked or not (POPAN).

    Of the superpopulation, which is all the animals that are ever present at an occasion, a share `entry` is first
    present at each. `Fit.abundance` and `Fit.births` give the numbers. The sample size of AICc is the number of
    captures, less the losses.

    The groups are the combinations of the individual columns in the formulas and in `by`. Each has its own
    superpopulation, so only models with the same groups can be compared. If a column is a measurement, or changes
    over an animal's life, the likelihood is conditional on being seen, and numbers are Horvitz–Thompson estimates.

    Args:
        phi: The formula of apparent survival over one unit of time.
        p: The formula of the probability of capture, at every occasion. It may have `(1 | id)`.
        entry: The formula of the log of each later occasion's share against the first's, whatever the intervals.
        unseen: The formula of the log of the number never seen, f0. With groups, "~1" makes that number equal in all,
            as in MARK. None asks for the likelihood that is conditional on being seen.
        by: Columns of groups to count apart, beside those that the formulas have.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter, as in `CJS`.
        transients: Not available in this model.

    Examples:
        >>> import crgof
        >>> truth = {"phi": 0.8, "p": 0.5, "entry": [0.4, 0.15, 0.15, 0.15, 0.15]}
        >>> frame = crgof.simulate(crgof.JollySeber(), truth, releases=500, occasions=5)
        >>> size = crgof.fit(frame, crgof.JollySeber()).abundance(total=True)
        >>> size["lower"].item() < 500 < size["upper"].item()
        True

    References:
        Schwarz & Arnason (1996). *Biometrics* 52, 860–873.
    """

    phi: str = "~1"
    p: str = "~1"
    _: KW_ONLY
    entry: str = "~1"
    unseen: str | None = "~1"

    _formula_fields = ("phi", "p", "entry", "unseen")
    _simulates_the_unseen = True

    def _formulas(self) -> dict[str, str]:
        formulas = {"phi": self.phi, "p": self.p, "entry": self.entry}
        return formulas if self.unseen is None else formulas | {UNSEEN: self.unseen}

    def _for_simulation(self) -> "JollySeber":
        return replace(self, unseen=None)

    def _doubts(self, structure: ModelStructure, values: Callable[[str], Floats]) -> str | None:
        if UNSEEN not in structure.parameter_names or len(unseen := values(UNSEEN)) < 2 or np.ptp(unseen):
            return None
        groups = next(table for table in structure.tables if table.name == UNSEEN).parameters[0].shown
        return (
            f"In {self}, every group has the same number of animals that were never seen, whatever its size. To "
            f"free them, write unseen='~{' * '.join(groups)}'."
        )

    def _add_entry(self, build: PopulationBuilder, histories: EncodedHistories) -> None:
        n_occasions = len(histories.occasions)
        changing = {name: each for name, each in histories.variables.items() if each.varies_by_occasion}
        changing = {name: each for name, each in changing.items() if mentions(self.entry, name)}
        if of_animals := [name for name, each in changing.items() if each.varies_by_animal]:
            raise ModelError(f"entry cannot use {listing(of_animals)}, which varies by both animal and occasion.")
        elapsed = lengths_of(self, histories)[0].cumsum() - 1
        # The first occasion comes last, as the reference.
        places = np.roll(np.arange(n_occasions), -1)
        cells = [
            {"time": histories.occasions[place], "occasion": float(histories.occasions[place])}
            | ({} if "elapsed" in histories.variables else {"elapsed": float(elapsed[place])})
            | {name: _label(variable, place) for name, variable in changing.items()}
            for place in places.tolist()
        ]
        build.choice(Parameter("entry", self.entry, -1.0, shown=("time",)), Timing.MARKING, [cells])
        build.change("entry", spans_occasions=True)
        build.known_numbers("entry now", places[:, None] == np.arange(n_occasions))
        build.known_numbers("entry later", places[:, None] > np.arange(n_occasions))

    def _add_unseen(self, build: PopulationBuilder, histories: EncodedHistories, groups: list[str]) -> float:
        """Add the table of f0, and give the constant of the likelihood."""
        assert self.unseen is not None
        changing = [name for name, each in histories.variables.items() if each.varies_by_occasion]
        if used := [name for name in ("time", "occasion", "elapsed", *changing) if mentions(self.unseen, name)]:
            raise ModelError(f"unseen is one number for each group, and cannot depend on {listing(used)}.")
        codes = [histories.variables[name].codes[:, 0] for name in groups]
        examples, group = distinct_rows(codes, len(histories.freq))
        if ((histories.events < 0) != (histories.events < 0)[examples[group]]).any():
            raise ModelError(
                "Some occasions were surveyed for only some animals of a group, so it is not known when those never "
                "seen were looked for. Name the groups that were surveyed alike in by=, or pass unseen=None."
            )
        start = math.log(_UNSEEN_PER_SEEN * histories.freq.sum() / len(examples))
        unseen = Parameter(UNSEEN, self.unseen, start, shown=tuple(groups))
        build.tables.append(ParameterTable(LogLink(UNSEEN), Timing.MARKING, (unseen,), (Cell(UNSEEN),)))
        cohort = group * len(histories.occasions) + first_captures(histories.events)
        return -sum(math.lgamma(size + 1) for size in np.bincount(cohort, histories.freq))

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        refuse_m_array(self, histories)
        build = PopulationBuilder(histories, [WAITING, GONE])
        survive = build.open_mortality(self.phi)
        catch = build.catching(self.p)
        self._add_entry(build, histories)
        waiting = build.at(WAITING)
        enter = build.passing([(waiting, build.at(UNMARKED), 0), (waiting, waiting, 1)], "entering")

        of_animals = {name: each for name, each in histories.variables.items() if each.varies_by_animal}
        are_groups = not any(each.varies_by_occasion or each.has_many_numbers for each in of_animals.values())
        scope, offset, grouping = GIVEN_SEEN, 0.0, 0
        if self.unseen is not None and are_groups:
            groups = sorted(of_animals)
            offset = self._add_unseen(build, histories, groups)
            grouping = histories.fingerprint_of_groups(groups)
            scope = "all captures and the number never seen" + f" in each group of {listing(groups)}" * bool(groups)
        elif self.unseen not in (None, "~1"):
            raise ModelError("With an individual covariate there is no parameter unseen. Leave its formula out.")
        return build.finished(
            build.starting_in(WAITING),
            [enter, catch],
            [survive],
            [{}, {}, {}, None, None],
            derive=_entering,
            scope=scope,
            offset=offset,
            grouping=grouping,
            sample_size=histories.n_captures - int(histories.freq @ histories.lost),
        )
