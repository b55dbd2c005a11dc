"""A figure that shows itself in a notebook. It has a module to itself because matplotlib is slow to import."""

from matplotlib.figure import Figure

from crgof._report.png import png


class NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        return png(self)
