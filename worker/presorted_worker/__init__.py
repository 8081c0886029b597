"""This package is the engine behind `presorted`. Nothing in it is public API."""
