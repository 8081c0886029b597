"""Checks of datasets that are published, for `verify` and for workers alike."""
