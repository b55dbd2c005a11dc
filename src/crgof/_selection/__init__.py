"""Choosing among fitted models: ranking, averaging and likelihood-ratio tests."""
