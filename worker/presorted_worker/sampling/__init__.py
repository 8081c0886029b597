"""The layer that makes sorted uniform probabilities, with the rank tree and the block methods."""
