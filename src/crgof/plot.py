"""Figures. Each function returns a matplotlib `Figure`, which shows in a notebook and has `savefig`."""

from crgof._report.data_figures import components, histories, marray, residuals
from crgof._report.result_figures import estimates, models, power

__all__ = ["components", "estimates", "histories", "marray", "models", "power", "residuals"]
