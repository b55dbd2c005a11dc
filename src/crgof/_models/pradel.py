"""Pradel's model of recruitment and growth."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from crgof._arrays import ArrayLibrary, Floats
from crgof._errors import ModelError
from crgof._histories.encoded import EncodedHistories
from crgof._histories.matrix import first_captures, last_captures
from crgof._hmm.links import RateLink
from crgof._hmm.scales import LOG, LOGIT
from crgof._hmm.steps import TableValues
from crgof._models.builder import SURVIVAL_START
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
from crgof._models.structure import Cell, ModelStructure, Parameter, ParameterTable, Remainder, Timing

# Each decides the others, given survival.
OF_GROWTH = ("recruitment", "growth", "seniority")
_LENGTH = "length of the interval"
_IS_FIRST = "first occasion"
_SPAN = "span of the rate"
_RATE_SPREAD = 0.3
# The span of recruitment is so many of the lifetimes that the study saw.
_LIFETIMES = 3
# Where that is under one unit, no profile climbs back from a recruitment under this share of survival.
_HARDLY_SHOWS = 0.01


def _renewal(tables: TableValues, xp: ArrayLibrary) -> TableValues:
    """Over the whole interval, for each animal at its start: the animals at its end, and the new ones among them."""
    name = next(name for name in OF_GROWTH if name in tables)
    length = tables[_LENGTH][0]
    # No interval leads to the first occasion. What stands in for one must keep the arithmetic finite.
    survivors, third = (xp.where(tables[_IS_FIRST][0] > 0, 1, tables[each][0]) for each in ("phi", name))
    if name == "seniority":
        growth = survivors / third
    else:
        # In logarithms, as a rate per unit of time may be beyond what a number can hold.
        log_growth = xp.log(third) / tables[_SPAN][0]
        if name == "recruitment":
            log_growth = xp.logaddexp(log_growth, xp.log(survivors) / length)
        growth = xp.exp(log_growth * length)
    return {"renewal": stacked(xp, growth, growth - survivors)}


def _span_of_recruitment(histories: EncodedHistories, lengths: Floats) -> float:
    """A few lifetimes, or one unit of time if that is shorter: over this, recruitment is a modest number."""
    clock = lengths[0].cumsum()
    known_alive = clock[last_captures(histories.events)] - clock[first_captures(histories.events)]
    lifetime = float(np.average(known_alive, weights=histories.freq) + np.median(lengths[0, 1:]))
    return min(_LIFETIMES * lifetime, 1)


def _start_of_recruitment(interval: float, span: float) -> float:
    """Over the span: about as many as die in a typical interval."""
    log_survival = float(LOG.link(LOGIT.inverse(np.array(SURVIVAL_START))))
    deaths = float(np.log(-np.expm1(log_survival / interval)))
    # Where lives are far shorter than the unit, growth is the larger of the two rates, and the other hardly shows.
    return deaths * span + _RATE_SPREAD * (1 - span)


@dataclass(frozen=True)
class Pradel(PopulationModel):
    """Survival and the growth of an open population, given that each animal was seen.

    Growth is λ = `phi` + `recruitment` = `phi` / `seniority`, over one unit of time. Give the formula of one of the
    three; by default it is `recruitment="~1"`. `Fit.realised_growth` gives λ over each interval. The sample size of
    AICc is the number of captures. Losses on capture are refused: `JollySeber` allows for them.

    Args:
        phi: The formula of apparent survival over one unit of time.
        p: The formula of the probability of capture, at every occasion. It may have `(1 | id)`.
        recruitment: The formula of the log of the new animals for each that is present, f.
        growth: The formula of the log of λ. Nothing keeps it above survival.
        seniority: The formula of the logit of the share of the animals that were present before, γ.
        by: Columns of groups. They change nothing in this model, which has no numbers to count apart.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter, as in `CJS`.
        transients: Not available in this model.

    Examples:
        >>> import crgof
        >>> model = crgof.Pradel(growth="~1")
        >>> frame = crgof.simulate(model, {"phi": 0.8, "p": 0.5, "growth": 1.1}, releases=600, occasions=6)
        >>> rate = crgof.fit(frame, model).realised_growth().row(0, named=True)
        >>> rate["lower"] < 1.1 < rate["upper"]
        True

    References:
        Pradel (1996). *Biometrics* 52, 703–709.
    """

    phi: str = "~1"
    p: str = "~1"
    _: KW_ONLY
    recruitment: str | None = None
    growth: str | None = None
    seniority: str | None = None

    _formula_fields = ("phi", "p", *OF_GROWTH)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self._formulas()) > 3:
            raise ModelError("Give only one of recruitment, growth and seniority: each decides the others.")

    def _formulas(self) -> dict[str, str]:
        given = {name: getattr(self, name) for name in OF_GROWTH if getattr(self, name) is not None}
        return {"phi": self.phi, "p": self.p, **(given or {"recruitment": "~1"})}

    def _doubts(self, structure: ModelStructure, values: Callable[[str], Floats]) -> str | None:
        link = next((table.link for table in structure.tables if table.name == "recruitment"), None)
        if not isinstance(link, RateLink) or link.span == 1:
            return None
        if values("recruitment").min() > _HARDLY_SHOWS * values("phi").max():
            return None
        return (
            f"In {self}, animals are followed for far less than a unit of time, and some recruitment is lost beside "
            "survival. Its limits cannot be trusted: give the intervals in a shorter unit, or use seniority=."
        )

    def _smoother_form(self) -> "Pradel | None":
        formula = self._formulas().get("recruitment")
        if formula is None:
            return None
        fixed = {name: values for name, values in (self.fixed or {}).items() if name != "recruitment"}
        return replace(self, recruitment=None, seniority=formula, fixed=fixed or None)

    def _add_growth(self, build: PopulationBuilder, histories: EncodedHistories) -> None:
        lengths = lengths_of(self, histories)
        *_, (name, formula) = self._formulas().items()
        build.known_numbers(_LENGTH, lengths)
        build.known_by_occasion(_IS_FIRST, np.arange(lengths.size) == 0)
        if name == "seniority":
            build.binary(Parameter(name, formula, SURVIVAL_START), Timing.INTERVAL, [], per_time=True)
            return
        typical = float(np.median(lengths[0, 1:]))
        span = typical if name == "growth" else _span_of_recruitment(histories, lengths)
        start = 0 if name == "growth" else _start_of_recruitment(typical, span)
        parameter = Parameter(name, formula, start, _RATE_SPREAD)
        build.tables.append(ParameterTable(RateLink(name, span=span), Timing.INTERVAL, (parameter,), (Cell(name),)))
        build.known_numbers(_SPAN, np.full_like(lengths, span))

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        refuse_m_array(self, histories)
        if histories.lost.any():
            raise ModelError(
                f"{histories.freq @ histories.lost:,} animals were lost on capture, which lowers growth in a way that "
                "this model cannot tell from the rest. Use JollySeber, which subtracts them."
            )
        build = PopulationBuilder(histories, [WAITING, GONE])
        survive = build.open_mortality(self.phi)
        catch = build.catching(self.p)
        self._add_growth(build, histories)
        # This state holds the size of the population, relative to the first, and feeds it with new animals.
        size = build.at(WAITING)
        renew = build.passing([(size, size, 0), (size, build.at(UNMARKED), 1)], "renewal")
        recruits = Remainder(
            "renewal",
            1,
            range(1, len(histories.occasions)),
            "growth falls under survival, which needs fewer than no recruits. Use recruitment= instead",
        )
        return build.finished(
            build.starting_in(UNMARKED, WAITING),
            [catch],
            [survive, renew],
            [{}, {}, {}, None, None],
            derive=_renewal,
            scope=GIVEN_SEEN,
            sample_size=histories.n_captures,
            remainder=None if self.growth is None else recruits,
        )
