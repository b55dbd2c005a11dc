"""A figure as PNG bytes."""

import io
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Sharp on a dense screen, at about 50 kB a figure.
_DOTS_PER_INCH = 130


def png(figure: "Figure") -> bytes:
    """The same bytes for the same figure, whatever the version of matplotlib calls itself."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return buffer.getvalue()
