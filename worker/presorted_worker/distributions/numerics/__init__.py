"""Tools that turn a CDF, a quantile function or a density into fast and accurate values."""
