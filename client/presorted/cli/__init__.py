"""This package is the `presorted` command."""
