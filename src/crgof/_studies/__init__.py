"""Simulation, and the studies built on it."""
