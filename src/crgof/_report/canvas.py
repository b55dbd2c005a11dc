"""What all figures share. They bypass pyplot, so no global state of matplotlib changes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers and dashes repeat the message in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_MARKERS, _DASHES = "os^Dv<P", ("-", "--", ":", "-.")


def style(place: int) -> dict[str, Any]:
    return {
        "color": COLOURS[place % len(COLOURS)],
        "marker": _MARKERS[place % len(_MARKERS)],
        "linestyle": _DASHES[place % len(_DASHES)],
    }


def text(label: object) -> str:
    """A user's label, which matplotlib would otherwise read as mathematics between dollar signs."""
    return (f"{label:.4g}" if isinstance(label, float) else str(label)).replace("$", r"\$")


def panels(
    count: int = 1, columns: int = 1, size: tuple[float, float] = (7.0, 3.6), **options: Any
) -> tuple["Figure", list[Any]]:
    """A figure of `count` panels of this size."""
    from crgof._report.notebook import NotebookFigure

    columns = min(columns, count)
    rows = -(-count // columns)
    figure = NotebookFigure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    for each in axes[count:]:
        each.remove()
    return figure, axes[:count]


def label_places(axis: Any, labels: Sequence[object], most: int = 16, **options: Any) -> None:
    places = np.arange(len(labels))[:: -(-len(labels) // most) or 1]
    axis.set_ticks(places, [text(labels[place]) for place in places], **options)


def whole_ticks(axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True))


def legend(axes: Any, handles: Sequence[Any], labels: Sequence[object], title: str | None = None) -> None:
    axes.legend(
        handles,
        list(map(text, labels)),
        title=title and text(title),
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize="small",
        ncols=-(-len(labels) // 14),
    )


def write_cells(axes: Any, cells: Any, dark: Any, size: float = 8) -> None:
    """Print each cell's text, so that a heat map needs no colour."""
    for (row, column), cell in np.ndenumerate(np.array(cells, dtype=object)):
        if cell:
            axes.text(
                column,
                row,
                cell,
                ha="center",
                va="center",
                fontsize=size,
                color="white" if dark[row, column] else "black",
            )
