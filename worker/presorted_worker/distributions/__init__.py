"""This layer turns sorted probabilities into the sorted values of a distribution."""
