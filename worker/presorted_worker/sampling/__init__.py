"""Sorted uniform probabilities: the rank tree, the block methods and their kernels."""
