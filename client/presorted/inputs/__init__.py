"""Files that users hand us: columns of data, and batches of jobs."""
