"""Pradel's model of recruitment and growth."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

from crgof._arrays import Array, ArrayLibrary, Floats
from crgof._errors import ModelError
from crgof._histories.encoded import EncodedHistories
from crgof._hmm.links import LogLink
from crgof._hmm.steps import TableValues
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

# From survival and the model's third parameter to growth, all over one unit of time.
GROWTH_FROM: dict[str, Callable[[Array, Array], Array]] = {
    "recruitment": lambda phi, recruitment: phi + recruitment,
    "growth": lambda phi, growth: growth,
    "seniority": lambda phi, seniority: phi / seniority,
}
_LENGTH = "length of the interval"


def _renewal(tables: TableValues, xp: ArrayLibrary) -> TableValues:
    """Over the whole interval, for each animal at its start: the animals at its end, and the new ones among them."""
    name = next(name for name in GROWTH_FROM if name in tables)
    length, survivors = tables[_LENGTH][0], tables["phi"][0]
    phi = xp.exp(xp.log(survivors) / length)
    growth = xp.exp(xp.log(GROWTH_FROM[name](phi, tables[name][0])) * length)
    return {"renewal": stacked(xp, growth, growth - survivors)}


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

    _formula_fields = ("phi", "p", *GROWTH_FROM)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self._formulas()) > 3:
            raise ModelError("Give only one of recruitment, growth and seniority: each decides the others.")

    def _formulas(self) -> dict[str, str]:
        given = {name: getattr(self, name) for name in GROWTH_FROM if getattr(self, name) is not None}
        return {"phi": self.phi, "p": self.p, **(given or {"recruitment": "~1"})}

    def _doubts(self, structure: ModelStructure, values: Callable[[str], Floats]) -> str | None:
        if self.growth is None or values("growth").min() >= values("phi").min():
            return None
        return f"In {self}, growth falls under survival, which needs fewer than no recruits. Use recruitment= instead."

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
        *_, (name, formula) = self._formulas().items()
        if name == "seniority":
            build.binary(Parameter(name, formula, start=1.0), Timing.INTERVAL, [])
        else:
            # About as many as die, so that the population starts stable.
            parameter = Parameter(name, formula, start=-1.3 if name == "recruitment" else 0.0, spread=0.3)
            build.tables.append(ParameterTable(LogLink(name), Timing.INTERVAL, (parameter,), (Cell(name),)))
        build.known_numbers(_LENGTH, lengths_of(self, histories))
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
