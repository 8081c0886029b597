"""From sorted probabilities to sorted values."""
