"""Columns of users' data, read and turned into self-contained forms."""
