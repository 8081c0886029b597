"""The layer that turns sorted probabilities into the sorted values of a distribution."""
