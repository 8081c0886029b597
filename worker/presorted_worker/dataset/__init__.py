"""Parquet datasets: parts, staging, commit, reading and checking."""
