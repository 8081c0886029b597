"""This package samples the families of `scipy.stats`, and NumPy's families that rest on them."""
