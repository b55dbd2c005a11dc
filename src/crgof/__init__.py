"""Goodness-of-fit tests and hidden Markov models for capture–recapture data.

The names in `__all__` are the whole public interface; modules whose names start with an underscore are not part of it.
They are listed in `__init__.pyi`, and each is imported when it is first used, so that a small job starts quickly.
"""

import lazy_loader as _lazy_loader

from crgof import _namespace
from crgof._histories import expressions as _expressions  # noqa: F401  (registers the expression namespace)

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

_namespace.register(
    [
        *("validate", "from_strings", "from_wide", "from_events", "recode", "write"),
        *("to_strings", "to_wide", "pool", "pool_sessions", "expand", "marray", "summary"),
        *("gof", "tables", "c_hat", "corrected_gof", "positive_association", "leslie", "carothers", "kappa"),
        *("movement_association", "arnason_schwarz", "partial_observations", "hidden_states", "closure"),
        *("fit", "compare", "diagnose", "analyse", "report"),
    ],
    __getattr__,
)
