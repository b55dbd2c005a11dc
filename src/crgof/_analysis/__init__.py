"""From tests to ranked models."""
