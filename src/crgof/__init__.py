from crgof._errors import *
from crgof._io.reading import read
from crgof._io.writing import write
from crgof._diagnostics.suite import gof, tables, c_hat, corrected_gof
from crgof._diagnostics.association import positive_association
from crgof._diagnostics.catchability import leslie, carothers
from crgof._diagnostics.movement import kappa, movement_association
from crgof._diagnostics.uncertainty import *
from crgof._histories.counts import marray, summary
from crgof._histories.reshape import *
from crgof._models.catalogue import *
from crgof._models.fitting import fit
from crgof._models.result import load
from crgof._histories.building import from_strings, from_wide
