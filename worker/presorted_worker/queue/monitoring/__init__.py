"""This package serves `--listen`: a status page, metrics and two probes, all read-only."""
