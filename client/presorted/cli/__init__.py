"""The `presorted` command."""
