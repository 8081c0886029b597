"""Looking at a dataset and checking it."""
