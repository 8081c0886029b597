"""The engine behind `presorted`. Nothing in this package is public API."""
