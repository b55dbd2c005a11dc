"""Building the long frame from cells: history strings, a column per occasion, or dates."""

from crgof._histories.building.strings import from_strings
from crgof._histories.building.wide import from_wide

__all__ = ["from_strings", "from_wide"]
