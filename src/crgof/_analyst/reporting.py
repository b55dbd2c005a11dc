"""`report`, which takes histories, a diagnosis or an analysis."""

import os

from crgof._analysis.diagnosis import Diagnosis, Inputs, diagnose, inputs_of
from crgof._analyst.analysis import Analysis, analyse
from crgof._errors import OptionError
from crgof._histories.columns import By, Frame
from crgof._histories.encoded import EncodedHistories
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.matrix import HistoryMatrix
from crgof._io.writing import check_writable
from crgof._report.page import write_page
from crgof._results.fit import solution_of
from crgof._selection.comparison import Comparison


def _is_fitted_to(comparison: Comparison, inputs: Inputs) -> bool:
    """The histories may be as they were given, or closed up over the occasions that nobody surveyed."""
    fitted = solution_of(comparison.best).problem.histories.fingerprint()
    frames = (inputs.frame, inputs.calendar.closed_frame(inputs.frame))
    return any(EncodedHistories.of(HistoryMatrix(frame, []), []).fingerprint() == fitted for frame in frames)


@takes_pandas
def report(
    source: Frame | Analysis | Diagnosis,
    path: str | os.PathLike[str],
    *,
    comparison: Comparison | None = None,
    by: By = None,
    seed: int = 0,
    title: str = "Capture–recapture analysis",
    progress: bool | None = None,
) -> None:
    """Write an analysis as one HTML page: the conclusion, the data, tests, models, estimates, methods and references.

    Args:
        source: The histories, which are then analysed; an `Analysis`; or a `Diagnosis`, whose page has no conclusion.
        path: The file to write. It needs no other file, and no network.
        comparison: Your own ranked models, to show with the tests in place of a search and its conclusion.
        by: For histories, the groups within which to test them.
        seed: That of the random starts and, for histories, of the tests' calibration.
        title: The page's heading.
        progress: Show a progress bar, as in `crgof.fit`.

    Examples:
        >>> import crgof
        >>> crgof.report(crgof.example("dolphins"), "dolphins.html")
    """
    check_writable(path)
    if isinstance(source, Analysis | Diagnosis) and by is not None:
        raise OptionError("An analysis or a diagnosis has its groups already. Give by= to analyse or diagnose.")
    if comparison is None and not isinstance(source, Diagnosis):
        analysis = source if isinstance(source, Analysis) else analyse(source, by=by, seed=seed, progress=progress)
        analysis.report(path, title=title)
        return
    if isinstance(source, Analysis):
        source = source.diagnosis
    diagnosis = source if isinstance(source, Diagnosis) else diagnose(source, by=by, seed=seed)
    if comparison is None:
        comparison = diagnosis.fit(seed=seed, progress=progress)
    elif not _is_fitted_to(comparison, inputs_of(diagnosis)):
        raise OptionError("The comparison was fitted to other histories than these.")
    write_page(path, diagnosis, comparison, title)
