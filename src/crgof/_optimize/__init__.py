"""Minimising an objective that may have many optima, ridges and boundaries. It knows nothing of models or frames."""
