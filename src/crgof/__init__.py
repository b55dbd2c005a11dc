"""Goodness-of-fit tests and hidden Markov models for capture–recapture data.

The names in `__all__` are the whole public interface; modules whose names start with an underscore are not part of it.
"""

import typing as _typing

from crgof import _namespace, plot
from crgof._analysis.diagnosis import Diagnosis, diagnose
from crgof._analyst.analysis import Analysis, analyse
from crgof._analyst.reporting import report
from crgof._errors import CrgofError, CrgofWarning, DataError, ModelError, OptionError, ReadError, WriteError
from crgof._examples import example
from crgof._gof.association import positive_association
from crgof._gof.carothers import carothers
from crgof._gof.corrected import corrected_gof
from crgof._gof.kappa import kappa
from crgof._gof.leslie import leslie
from crgof._gof.movement import movement_association
from crgof._gof.suite import c_hat, gof, tables
from crgof._gof.uncertainty import hidden_states, partial_observations
from crgof._histories import expressions as _expressions  # noqa: F401  (registers the expression namespace)
from crgof._histories.building import from_strings, from_wide
from crgof._histories.counts import marray, summary
from crgof._histories.events import from_events
from crgof._histories.marrays import from_marray
from crgof._histories.recoding import recode
from crgof._histories.reshape import expand, pool, to_strings, to_wide
from crgof._histories.validation import validate
from crgof._io.reading import read
from crgof._io.writing import write
from crgof._models.base import Model
from crgof._models.cjs import CJS
from crgof._models.latent_covariate import LatentCovariate
from crgof._models.memory import Memory
from crgof._models.mixture import Mixture
from crgof._models.mover_stayer import MoverStayer
from crgof._models.multievent import Multievent
from crgof._models.multistate import Multistate
from crgof._models.temporary_emigration import TemporaryEmigration
from crgof._models.trap_aware import TrapAware
from crgof._models.uncertain_states import UncertainStates
from crgof._results.fit import Fit
from crgof._results.fitting import fit
from crgof._selection.anodev import anodev
from crgof._selection.arnason_schwarz import arnason_schwarz
from crgof._selection.candidates import candidates
from crgof._selection.comparison import Comparison, compare
from crgof._selection.likelihood_ratio import likelihood_ratio
from crgof._selection.loading import load
from crgof._studies.bias import bias
from crgof._studies.growth import growth
from crgof._studies.power import power
from crgof._studies.published import scenarios
from crgof._studies.scenario import Scenario
from crgof._studies.simulation import simulate
from crgof._version import __version__

__all__ = [
    "CJS",
    "Analysis",
    "Comparison",
    "CrgofError",
    "CrgofWarning",
    "DataError",
    "Diagnosis",
    "Fit",
    "Histories",
    "LatentCovariate",
    "Memory",
    "Mixture",
    "Model",
    "ModelError",
    "MoverStayer",
    "Multievent",
    "Multistate",
    "OptionError",
    "ReadError",
    "Scenario",
    "TemporaryEmigration",
    "TrapAware",
    "UncertainStates",
    "WriteError",
    "__version__",
    "analyse",
    "anodev",
    "arnason_schwarz",
    "bias",
    "c_hat",
    "candidates",
    "carothers",
    "compare",
    "corrected_gof",
    "diagnose",
    "example",
    "expand",
    "fit",
    "from_events",
    "from_marray",
    "from_strings",
    "from_wide",
    "gof",
    "growth",
    "hidden_states",
    "kappa",
    "leslie",
    "likelihood_ratio",
    "load",
    "marray",
    "movement_association",
    "partial_observations",
    "plot",
    "pool",
    "positive_association",
    "power",
    "read",
    "recode",
    "report",
    "scenarios",
    "simulate",
    "summary",
    "tables",
    "to_strings",
    "to_wide",
    "validate",
    "write",
]

_namespace.register(
    [
        *(
            from_strings,
            from_wide,
            from_events,
            validate,
            recode,
            write,
            to_strings,
            to_wide,
            pool,
            expand,
            marray,
            summary,
        ),
        *(gof, tables, c_hat, corrected_gof, positive_association, leslie, carothers, kappa, movement_association),
        *(arnason_schwarz, partial_observations, hidden_states, fit, compare, diagnose, analyse, report),
    ]
)

if _typing.TYPE_CHECKING:
    from crgof._histories.schema import Histories
else:

    def __getattr__(name: str) -> object:
        if name != "Histories":
            raise AttributeError(f"module 'crgof' has no attribute {name!r}")
        from crgof._histories.schema import Histories

        return Histories


def __dir__() -> list[str]:
    return list(__all__)
