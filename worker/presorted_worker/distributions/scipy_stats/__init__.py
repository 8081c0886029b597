"""The families of `scipy.stats`, and those of NumPy's that rest on them."""
