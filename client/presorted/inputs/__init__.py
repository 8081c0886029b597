"""This package reads what users supply: columns of data, and batches of jobs."""
