"""Pradel's model of recruitment and growth."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np

from crgof._arrays import ArrayLibrary, Floats
from crgof._errors import ModelError
from crgof._histories.encoded import EncodedHistories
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
from crgof._models.structure import Cell, ModelStructure, Parameter, ParameterTable, Timing

# Each decides the others, given survival.
OF_GROWTH = ("recruitment", "growth", "seniority")
_LENGTH = "length of the interval"
_IS_FIRST = "first occasion"
_SPAN = "span of the rate"
_RATE_SPREAD = 0.3
# In place of the log of a rate that is fixed at 0.
_LOG_OF_NONE = -1e30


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
        is_some = third.real > 0
        log_growth = xp.where(is_some, xp.log(xp.where(is_some, third, 1)) / tables[_SPAN][0], _LOG_OF_NONE)
        if name == "recruitment":
            log_growth = xp.logaddexp(log_growth, xp.log(survivors) / length)
        growth = xp.exp(log_growth * length)
    return {"renewal": stacked(xp, growth, growth - survivors)}


def _start_of_recruitment(interval: float) -> float:
    """Over a typical interval, or over one unit if that is shorter: about as many as die."""
    log_survival = float(LOG.link(LOGIT.inverse(np.array(SURVIVAL_START))))
    deaths = float(np.log(-np.expm1(log_survival / interval)))
    # Over short intervals growth is the larger of the two rates, and the likelihood is level in the smaller.
    return deaths if interval >= 1 else deaths * interval + _RATE_SPREAD * (1 - interval)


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
        if self.growth is None or values("growth").min() >= values("phi").min():
            return None
        return f"In {self}, growth falls under survival, which needs fewer than no recruits. Use recruitment= instead."

    def _add_growth(self, build: PopulationBuilder, lengths: Floats) -> None:
        *_, (name, formula) = self._formulas().items()
        build.known_numbers(_LENGTH, lengths)
        build.known_by_occasion(_IS_FIRST, np.arange(lengths.size) == 0)
        if name == "seniority":
            build.binary(Parameter(name, formula, SURVIVAL_START), Timing.INTERVAL, [], per_time=True)
            return
        typical = float(np.median(lengths[0, 1:]))
        # Recruitment adds to survival, so its power over a long interval would mean nothing.
        span = typical if name == "growth" else min(typical, 1)
        parameter = Parameter(name, formula, 0 if name == "growth" else _start_of_recruitment(typical), _RATE_SPREAD)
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
        self._add_growth(build, lengths_of(self, histories))
        # This state holds the size of the population, relative to the first, and feeds it with new animals.
        size = build.at(WAITING)
        renew = build.passing([(size, size, 0), (size, build.at(UNMARKED), 1)], "renewal")
        return build.finished(
            build.starting_in(UNMARKED, WAITING),
            [catch],
            [survive, renew],
            [{}, {}, {}, None, None],
            derive=_renewal,
            scope=GIVEN_SEEN,
            sample_size=histories.n_captures,
        )
