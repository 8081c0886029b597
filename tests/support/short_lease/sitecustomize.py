"""Python runs this as it starts if the folder is on PYTHONPATH. It shortens a worker's leases."""

from presorted_worker.queue import timeouts

timeouts.LEASE_SECONDS = 4.0
