"""A changing covariate that is measured only at capture, on a fine grid (Langrock & King 2013)."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np

from crgof._errors import ModelError
from crgof._hmm.chain import ONE, Array, Link, Step, Tables
from crgof._models.animals import Animals
from crgof._models.base import Model, check_whole, one_state
from crgof._models.layout import Builder, Cell, Layout, Parameter, Table


def _drift(tables: Tables, xp: Any) -> Tables:
    """Normal moves between the bins' midpoints, rescaled to stay within the limits."""
    midpoints = tables["midpoints"]
    if "rho" in tables:
        expected = tables["mean"] + tables["rho"][:1] * (midpoints - tables["mean"])
    else:
        expected = midpoints + tables["drift"]
    distance = ((midpoints[None] - expected[:, None]) / tables["sd"]) ** 2 / 2
    density = xp.exp(distance.min(axis=1, keepdims=True) - distance)
    return {"moves": (density / density.sum(axis=1, keepdims=True)).reshape(len(midpoints) ** 2, -1)}


@dataclass(frozen=True)
class LatentCovariate(Model):
    """Survival and capture depend on `covariate`, which changes between occasions and is known only at captures.

    Its next value is normal with standard deviation `sd`, around `mean + rho * (value - mean)` for the process "ar1"
    and around `value + drift` for "random-walk". The likelihood includes the density of each measurement after the
    first. A capture may lack its measurement. States are ignored.

    Args:
        phi: By default linear in the covariate.
        bins, limits: The grid; by default the limits lie a fifth of the measured range beyond it on each side.
    """

    covariate: str
    _: KW_ONLY
    phi: str | None = None
    p: str = "~1"
    process: Literal["ar1", "random-walk"] = "ar1"
    mean: str = "~1"
    rho: str = "~1"
    drift: str = "~1"
    sd: str = "~1"
    bins: int = 50
    limits: tuple[float, float] | None = None

    _formula_fields = ("phi", "p", "mean", "rho", "drift", "sd")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("bins", self.bins, 3, 400)
        if self.process not in ("ar1", "random-walk"):
            raise ModelError(f"process must be 'ar1' or 'random-walk', not {self.process!r}.")
        if unused := [
            name for name in ("mean", "rho", "drift") if name not in self._formulas() and getattr(self, name) != "~1"
        ]:
            raise ModelError(f"The process {self.process!r} has no {unused[0]}. Leave that formula out.")
        limits: Any = self.limits
        if limits is not None and not (np.shape(limits) == (2,) and -np.inf < limits[0] < limits[1] < np.inf):
            raise ModelError(f"limits must be (lowest, highest), not {limits!r}.")

    def _formulas(self) -> dict[str, str]:
        process = ("mean", "rho", "sd") if self.process == "ar1" else ("drift", "sd")
        linear = f"~{self.covariate}" if str(self.covariate).isidentifier() else f"~`{self.covariate}`"
        return {"phi": self.phi or linear, "p": self.p} | {name: getattr(self, name) for name in process}

    def _columns(self) -> tuple[str, ...]:
        return (self.covariate,)

    def _measurements(self, animals: Animals) -> Array:
        """[animal, occasion], with NaN where there is none."""
        variable = animals.variables[self.covariate]
        if not variable.levels.dtype.is_numeric() or variable.levels.is_empty():
            raise ModelError(f"Column {self.covariate!r} must hold the numbers measured at captures.")
        values = np.append(variable.levels.to_numpy().astype(float), np.nan)[variable.codes]
        return np.where(animals.events > 0, values, np.nan)

    def _layout(self, animals: Animals) -> Layout:
        values = self._measurements(animals)
        known = ~np.isnan(values)
        weights = np.broadcast_to(animals.freq[:, None], values.shape)
        measured = values[known]
        if not len(measured) or not np.isfinite(measured).all() or (self.limits is None and np.ptp(measured) == 0):
            raise ModelError(
                f"The measurements of {self.covariate!r} must be finite and must vary, or else give limits=."
            )
        low, high = self.limits or (measured.min() - np.ptp(measured) / 5, measured.max() + np.ptp(measured) / 5)
        if measured.min() < low or measured.max() > high:
            raise ModelError(
                f"{self.covariate!r} runs from {measured.min()} to {measured.max()}, beyond limits={self.limits}. "
                "Widen them."
            )
        width = (high - low) / self.bins
        midpoints = low + width * (np.arange(self.bins) + 0.5)
        place = np.minimum((np.where(known, values, low) - low) // width, self.bins - 1).astype(np.int16)
        unmeasured = self.bins + 1
        events = np.where(known, place + 1, np.where(animals.events > 0, unmeasured, animals.events))

        build = Builder([{self.covariate: float(value)} for value in midpoints], one_state(animals.states))
        formulas = self._formulas()
        survive, entries = build.survive(formulas["phi"]), []
        for at, cell in enumerate(build.capture(self.p)):
            entries += [(at, at + 1, cell), (at, unmeasured, cell), (at, 0, cell + 1)]
        centre = np.average(measured, weights=weights[known])
        scale = max(float(np.sqrt(np.average((measured - centre) ** 2, weights=weights[known]))), width)
        links = {
            "mean": (Link("mean", 1, 1, "identity"), float(centre)),
            "drift": (Link("drift", 1, 1, "identity"), 0.0),
            "rho": (Link("rho", 1, 2), 0.5),
            "sd": (Link("sd", 1, 1, "log"), float(np.log(scale))),
        }
        for name, (link, start) in links.items():
            if name in formulas:
                parameter = Parameter(
                    name, formulas[name], start, spread=0.5, unit=scale if link.kind == "identity" else 1.0
                )
                build.tables.append(Table(link, "interval", (parameter,), (Cell(name), Cell())[: link.columns]))
        move = build.square(
            [(at, to, at * self.bins + to) for at in range(self.bins) for to in range(self.bins)], "moves"
        )

        # An animal that was not measured at marking starts from the distribution of those that were.
        at_marking = events[np.arange(len(events)), animals.first]
        usual = np.bincount(at_marking, animals.freq, unmeasured + 1)[1:unmeasured]
        if not usual.any():
            raise ModelError(
                f"No animal has {self.covariate!r} at its first capture, so there is nothing to start from."
            )
        starts = [entry for at in range(self.bins) for entry in ((at + 1, at, ONE), (unmeasured, at, at))]
        start_step = Step((unmeasured + 1, build.dead + 1), tuple(starts), "usual")
        layout = build.layout(
            events, start_step, [survive, move], [build.emission(entries, "p", unmeasured + 1)], derive=_drift, unions=1
        )
        later = weights[known].sum() - usual.sum()
        return replace(
            layout,
            events=events,
            outcomes={"state": build.states * self.bins, self.covariate: midpoints.tolist()},
            basis=f"explains captures and the measurements of {self.covariate!r}",
            constants={"midpoints": midpoints[:, None], "usual": usual[:, None] / usual.sum()},
            # Dividing each bin's probability by its width gives a density, which settles as the bins get finer.
            offset=-float(later * np.log(width)),
        )
