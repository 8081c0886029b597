"""Parquet datasets: their parts, staging, commit and reading."""
