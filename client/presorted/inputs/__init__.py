"""The readers of what users supply: columns of data, and batches of jobs."""
