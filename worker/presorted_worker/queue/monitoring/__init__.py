"""What `--listen` serves: a status page, metrics and two probes, all read-only."""
