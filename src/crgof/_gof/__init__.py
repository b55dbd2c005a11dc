"""Tests of model assumptions: a file per family."""
