"""The reports that describe a dataset, check it, plot it and integrate over it."""
