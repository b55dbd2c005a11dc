"""The models by name, as saved fits refer to them."""

from crgof._models.base import Model
from crgof._models.cjs import CJS
from crgof._models.closed import Closed
from crgof._models.jolly_seber import JollySeber
from crgof._models.known_fate import KnownFate
from crgof._models.latent_covariate import LatentCovariate
from crgof._models.live_dead import LiveDead
from crgof._models.memory import Memory
from crgof._models.mixture import Mixture
from crgof._models.mover_stayer import MoverStayer
from crgof._models.multievent import Multievent
from crgof._models.multistate import Multistate
from crgof._models.pradel import Pradel
from crgof._models.recoveries import Brownie, Recoveries
from crgof._models.robust_design import RobustDesign
from crgof._models.temporary_emigration import TemporaryEmigration
from crgof._models.trap_aware import TrapAware
from crgof._models.uncertain_states import UncertainStates

MODELS: dict[str, type[Model]] = {
    model.__name__: model
    for model in (
        CJS,
        Mixture,
        TrapAware,
        Multistate,
        Memory,
        MoverStayer,
        TemporaryEmigration,
        UncertainStates,
        LatentCovariate,
        Multievent,
        JollySeber,
        Pradel,
        Closed,
        RobustDesign,
        Recoveries,
        Brownie,
        LiveDead,
        KnownFate,
    )
}

# The variables by which these models' formulas see their hidden states.
LABELS = ("state", "to", "previous", "mixture", "aware", "since", "inside")
